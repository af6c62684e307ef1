package console

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/grants"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/servers"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/web"
)

// mayCallSection is the part of a server's page that asks "May this user call this tool?", and answers it once the
// query names both. health is nil for a server that is not behind the gateway.
func (v *visit) mayCallSection(server *policy.Server, health *servers.Health) (web.Section, error) {
	section := web.Section{Heading: "May this user call this tool?"}
	if health != nil && health.Issuer != "" {
		section.Text = "This server takes the tokens of " + health.Issuer + ", whose users Usher does not know. " +
			"The rules below apply to what those tokens say."
		return section, nil
	}
	caller := v.param("user")
	tool := v.param("tool")
	fields := append(v.hiddenFields("name", "registered"),
		web.Field{Name: "user", Label: "User, or client:ID", Value: caller, Required: true},
		web.Field{Name: "tool", Label: "Tool", Value: tool, Required: true},
	)
	section.Form = &web.Form{Action: v.path, Submit: "Check", Fields: fields}
	if caller == "" || tool == "" {
		return section, nil
	}
	answer, err := v.answerMayCall(server, caller, tool)
	if err != nil {
		return web.Section{}, err
	}
	section.Answer = &answer
	return section, nil
}

// answerMayCall says yes or no, and why. It asks the same functions by which the gateway decides.
func (v *visit) answerMayCall(server *policy.Server, caller, tool string) (web.Cell, error) {
	who, err := v.resolveCaller(server, caller, tool)
	if refused := refusalOf(err); refused != nil {
		return answerNo(refused.text), nil
	}
	if err != nil {
		return web.Cell{}, err
	}
	if !server.Allows(who, policy.Tools, tool) {
		return answerNo(fmt.Sprintf("No rule gives %s the tool %s.", caller, tool)), nil
	}
	yes := badgeCell("Yes", web.Calm)
	yes.Text = whyAllowed(server, who, caller, tool)
	yes.Note = "The token must also have a scope that covers the tool."
	if _, listed := server.Catalog.Tool(tool); !listed {
		yes.Note += " The server lists no tool of this name."
	}
	return yes, nil
}

func answerNo(reason string) web.Cell {
	no := badgeCell("No", web.Danger)
	no.Text = reason
	return no
}

// whyAllowed names the rule that allows the call, with the first of its selectors and of its patterns that match.
func whyAllowed(server *policy.Server, who policy.Who, caller, tool string) string {
	i := server.RuleFor(who, policy.Tools, tool)
	if i < 0 {
		return "This server has no rules, so everybody may."
	}
	rule := server.Rules[i]
	selectors := policy.Filter(rule.Who, func(selector string) bool { return who.Matches([]string{selector}) })
	patterns := policy.Filter(rule.Tools, func(pattern string) bool {
		return policy.MatchList([]string{pattern}, tool)
	})
	const format = "By rule %d: %s matches %s, and %s matches %s."
	return fmt.Sprintf(format, i+1, caller, selectors[0], tool, patterns[0])
}

// resolveCaller returns a user or a machine client as rules see it.
// It returns a refusal if something would stop the call before the rules are asked.
func (v *visit) resolveCaller(server *policy.Server, caller, tool string) (policy.Who, error) {
	if clientID, isMachine := strings.CutPrefix(caller, grants.MachinePrefix); isMachine {
		return policy.Who{Machine: clientID}, v.checkMachineClient(server, clientID, tool)
	}
	u, err := v.operator.User(v.ctx, caller)
	switch {
	case err != nil:
		return policy.Who{}, err
	case u.Disabled:
		return policy.Who{}, refuse("The user is disabled.")
	case !v.Sessions.AllowsUser(u.Stored()):
		return policy.Who{}, refuse("The allow list of the provider " + u.Provider + " does not admit this user.")
	}
	return u.Stored().Who(), nil
}

// checkMachineClient returns a refusal if the client could not get a token for itself that covers the tool.
func (v *visit) checkMachineClient(server *policy.Server, id, tool string) error {
	client, err := v.Grants.Client(v.ctx, id)
	switch {
	case errors.Is(err, store.ErrNotFound):
		return refuse(fmt.Sprintf("There is no client %q.", id))
	case err != nil:
		return err
	case client.Disabled:
		return refuse("The client is disabled.")
	case !slices.Contains(client.GrantTypes, oauth.GrantClientCredentials) && !v.isWorkload(client):
		return refuse(
			"The client lacks the grant type client_credentials and is no workload's, so it cannot act for itself.")
	case !v.Servers.ClientMayUse(client, server, true):
		return refuse("This server is not among those that the client may ask for.")
	case len(client.MaxScopes) > 0 && !server.CoversTool(client.MaxScopes, tool):
		return refuse("The client's maximum scopes do not cover this tool.")
	}
	return nil
}

// isWorkload reports whether a platform's JWT can stand for client.
func (v *visit) isWorkload(client *store.Client) bool {
	for _, workload := range v.Config.Workloads {
		if workload.Client == client.ID {
			return slices.Contains(client.GrantTypes, oauth.GrantJWTBearer)
		}
	}
	return false
}
