package console

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/grants"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/web"
)

// mayCall answers with the functions by which the gateway decides.
func (v *visit) mayCall(s *policy.Server, name, tool string) (*web.Cell, error) {
	who, err := v.caller(s, name, tool)
	answer := badge("No", "danger")
	if refused := refusalOf(err); refused != nil {
		answer.Text = refused.text
		return &answer, nil
	} else if err != nil {
		return nil, err
	}
	if !s.Allows(who, policy.Tools, tool) {
		answer.Text = fmt.Sprintf("No rule gives %s the tool %s.", name, tool)
		return &answer, nil
	}
	answer = badge("Yes", "calm")
	answer.Text, answer.Note = "This server has no rules, so everybody may.", "The token must also have a scope that covers the tool."
	if i := s.RuleFor(who, policy.Tools, tool); i >= 0 {
		selectors := policy.Filter(s.Rules[i].Who, func(selector string) bool { return who.Matches([]string{selector}) })
		patterns := policy.Filter(s.Rules[i].Tools, func(pattern string) bool { return policy.MatchList([]string{pattern}, tool) })
		answer.Text = fmt.Sprintf("By rule %d: %s matches %s, and %s matches %s.", i+1, name, selectors[0], tool, patterns[0])
	}
	if _, listed := s.Catalog.Tool(tool); !listed {
		answer.Note += " The server lists no tool of this name."
	}
	return &answer, nil
}

// caller returns name as rules see it, or a refusal if something stops it before the rules are asked.
func (v *visit) caller(s *policy.Server, name, tool string) (who policy.Who, err error) {
	id, machine := strings.CutPrefix(name, grants.MachinePrefix)
	if !machine {
		u, err := v.op.User(v.ctx, name)
		switch {
		case err != nil:
			return who, err
		case u.Disabled:
			return who, refuse("The user is disabled.")
		case !v.Sessions.AllowsUser(u.Stored()):
			return who, refuse("The allow list of the provider " + u.Provider + " does not admit this user.")
		}
		return u.Stored().Who(), nil
	}
	c, err := v.Grants.Client(v.ctx, id)
	switch {
	case errors.Is(err, store.ErrNotFound):
		err = refuse(fmt.Sprintf("There is no client %q.", id))
	case err != nil:
	case c.Disabled:
		err = refuse("The client is disabled.")
	case !slices.Contains(c.GrantTypes, oauth.GrantMachine) && !v.isWorkload(c):
		err = refuse("The client lacks the grant type client_credentials and is no workload's, so it cannot act for itself.")
	case !v.Servers.ClientMayUse(c, s, true):
		err = refuse("This server is not among those that the client may ask for.")
	case len(c.Scopes) > 0 && !s.CoversTool(c.Scopes, tool):
		err = refuse("The client's scope ceiling does not cover this tool.")
	}
	return policy.Who{Machine: id}, err
}

// isWorkload reports whether a platform's JWT can stand for c.
func (v *visit) isWorkload(c *store.Client) bool {
	for _, w := range v.Config.Workloads {
		if w.Client == c.ID {
			return slices.Contains(c.GrantTypes, oauth.GrantAssertion)
		}
	}
	return false
}
