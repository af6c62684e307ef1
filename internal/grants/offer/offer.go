// Package offer makes the checkboxes with which a user chooses what an application may use, and reads the ticked ones.
// The consent page, the device page and the page for a personal token share it. Call New.
package offer

import (
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/web"
)

// umbrellaChoices holds the words of the checkbox for each umbrella scope.
var umbrellaChoices = map[string]web.Choice{
	policy.AllTools: {
		Title:       "Use tools",
		Description: "Call every tool that you may use on this server.",
	},
	policy.ReadTools: {
		Title:       "Use read-only tools",
		Description: "Call the tools that the server marks as read-only.",
	},
	policy.AllResources: {
		Title:       "Read resources",
		Description: "Read the files and data that the server offers you.",
	},
	policy.AllPrompts: {
		Title:       "Use prompts",
		Description: "Read the server's prompt templates.",
	},
}

// isForTools reports whether a scope gives tools. The other two, for resources and prompts, each have one checkbox.
func isForTools(scope string) bool { return scope != policy.AllResources && scope != policy.AllPrompts }

// Offer is what one user can allow of what a client asked.
type Offer struct {
	Servers policy.Servers  // as the user sees them
	Access  []policy.Access // what the rules leave of the request

	who          policy.Who
	provider     string // the user's; empty for a local user
	serversAsked int    // with several, a scope is written SERVER/scope
}

// New returns what user can allow of asked.
func New(all policy.Servers, user *store.User, asked []policy.Access) Offer {
	all = all.ForUser(user.ID)
	who := user.Who()
	allowed := all.MapScopes(asked, func(server *policy.Server, scopes []string) []string {
		return server.AllowedScopes(who, scopes)
	})
	return Offer{Servers: all, who: who, provider: user.Provider, Access: allowed, serversAsked: len(asked)}
}

// Forwards lists the resources whose backends would get the user's token from their provider.
func (o Offer) Forwards() []string {
	return policy.Filter(policy.Resources(o.Access), func(resource string) bool {
		return o.forwardsTo(o.Servers.Find(resource))
	})
}

func (o Offer) forwardsTo(server *policy.Server) bool {
	return o.provider != "" && server.ForwardTokenProvider == o.provider
}

// Choices returns the checkboxes for each server. pageURL is the address of the page that r asks for. grantedBefore is
// what an earlier grant gives the client, if there is one.
func (o Offer) Choices(r *http.Request, pageURL string, grantedBefore []policy.Access) []web.ServerChoices {
	// A link switches between the page with everything ticked and the page with nothing ticked.
	unticked := r.Form.Has("untick")
	toggleURL := pageURL
	if !unticked {
		toggleURL += "&untick"
	}
	var views []web.ServerChoices
	for _, access := range o.Access {
		server := o.Servers.Find(access.Resource)
		view := o.serverChoices(server, access.Scopes, policy.ScopesOn(grantedBefore, access.Resource))
		view.Unticked = unticked
		view.Toggle = toggleURL
		views = append(views, view)
	}
	return views
}

// serverChoices returns the checkboxes for the scopes on one server. If grantedBefore is not nil, those that go beyond
// it are marked as new, and come first.
func (o Offer) serverChoices(server *policy.Server, scopes, grantedBefore []string) web.ServerChoices {
	view := web.ServerChoices{
		Target: web.Target{Name: server.Name, URL: server.Resource},
		Exempt: policy.DescribeList(server.ConsentExempt),
	}
	view.UsesLink = server.NeedsLink
	if o.forwardsTo(server) {
		view.Forwards = o.provider
	}

	choices := o.toolChoices(server, scopes)
	var toolScopes []string
	for _, choice := range choices {
		toolScopes = append(toolScopes, choice.Scope)
	}
	granted := server.Coverage(grantedBefore)
	view.Offered = offerFingerprint(server, scopes, toolScopes)
	blocked := policy.Filter(scopes, func(scope string) bool { return isOfBlockedTool(server, scope) })
	if len(blocked) > 0 && len(policy.Filter(blocked, granted.CoversScope)) == len(blocked) {
		view.Offered += keepsBlocked
	}
	shown := server.Coverage(toolScopes)
	for _, scope := range scopes {
		if !isForTools(scope) {
			choices = append(choices, umbrellaChoice(scope))
		} else if !shown.CoversScope(scope) && !isOfBlockedTool(server, scope) {
			view.Open = true // The scope also covers tools that the server may add later.
		}
	}

	var newChoices, oldChoices []web.Choice
	for _, choice := range choices {
		choice.New = grantedBefore != nil && !granted.CoversScope(choice.Scope)
		choice.Scope = server.QualifyScope(choice.Scope, o.serversAsked)
		if choice.New {
			newChoices = append(newChoices, choice)
		} else {
			oldChoices = append(oldChoices, choice)
		}
	}
	view.Choices = append(newChoices, oldChoices...)
	return view
}

func isOfBlockedTool(server *policy.Server, scope string) bool {
	name, isOneTool := server.ToolOfScope(scope)
	return isOneTool && server.IsBlocked(name)
}

// toolChoices returns a checkbox for each tool that scopes cover and the rules allow, unless it is blocked. Where no
// tool is known, as while a backend is down, the scopes themselves are the checkboxes.
func (o Offer) toolChoices(server *policy.Server, scopes []string) []web.Choice {
	var choices []web.Choice
	for _, tool := range server.ToolsIn(scopes) {
		if !server.MayAllowTool(o.who, tool.Name) || server.IsBlocked(tool.Name) {
			continue
		}
		if _, listed := server.Catalog.Tool(tool.Name); !listed && !server.LacksUserTools() {
			tool.Description = "The server does not list this tool."
		}
		choices = append(choices, web.Choice{
			Scope:       server.ToolScope(tool.Name),
			Title:       oauth.DisplayName(tool.Name),
			Description: shortenDescription(tool.Description),
			Tool:        true,
			ReadOnly:    tool.ReadOnly,
			Destructive: tool.Destructive,
		})
	}
	if len(choices) > 0 && len(server.Catalog.Tools()) > 0 {
		return choices
	}
	for _, scope := range scopes {
		_, isOneTool := server.ToolOfScope(scope)
		if !isOneTool && isForTools(scope) {
			choices = append(choices, umbrellaChoice(scope))
		}
	}
	return choices
}

// umbrellaChoice returns the checkbox for a scope that is not one tool's. An operator's own scope has no words.
func umbrellaChoice(scope string) web.Choice {
	choice := umbrellaChoices[scope]
	choice.Scope = scope
	return choice
}

func shortenDescription(description string) string {
	const maxRunes = 200
	oneLine := []rune(strings.Join(strings.Fields(description), " "))
	if len(oneLine) > maxRunes {
		return string(oneLine[:maxRunes]) + "…"
	}
	return string(oneLine)
}

// offerFingerprint identifies the tools that a page showed for a server. The form sends it back, because the catalog
// may change before then, and a tool that was unticked must still count after it has left the catalog.
//
// On a server with user_auth it also identifies the sets of tools in asked. Those become the default scopes if the
// tools that the client named leave the user's catalog, and a page that showed only those tools must not allow them.
func offerFingerprint(server *policy.Server, asked, toolScopes []string) string {
	words := slices.Clone(toolScopes)
	if server.NeedsLink {
		for _, scope := range policy.Filter(asked, server.IsToolSet) {
			words = append(words, `"`+scope) // no checkbox's scope has a quote
		}
	}
	return server.Name + "/" + oauth.ScopeFingerprint(strings.Join(words, " "))
}

// keepsBlocked follows the fingerprint if the client asks for blocked tools, and has been granted them before. They
// have no checkbox, so only then does it keep them.
const keepsBlocked = "+blocked"

// Chosen returns what the page's form allows. On a server where every tool is ticked, the client gets the scopes for
// tools as it asked for them, umbrellas included. Otherwise it gets exactly what is ticked.
func (o Offer) Chosen(form url.Values) []policy.Access {
	return o.Servers.MapScopes(o.Access, func(server *policy.Server, asked []string) []string {
		ticked := server.ParseTokenScope(strings.Join(form["scope"], " "), o.serversAsked)
		ticked = policy.Union(nil, ticked...) // This drops duplicates.
		tickedTools := policy.Filter(ticked, isForTools)
		fingerprint := offerFingerprint(server, asked, tickedTools)
		keeps := slices.Contains(form["offered"], fingerprint+keepsBlocked)
		everyToolIsTicked := len(tickedTools) > 0 && (keeps || slices.Contains(form["offered"], fingerprint))
		if everyToolIsTicked {
			shown := server.Coverage(tickedTools)
			return policy.Filter(asked, func(scope string) bool {
				if _, isOneTool := server.ToolOfScope(scope); isOneTool {
					return keeps || shown.CoversScope(scope)
				}
				return isForTools(scope) || slices.Contains(ticked, scope)
			})
		}
		// The form can name anything, so keep only what the client asked for and the rules allow.
		wellFormed := policy.Filter(ticked, policy.IsScopeToken)
		withinRequest := policy.Filter(wellFormed, server.Coverage(asked).CoversScope)
		return server.AllowedScopes(o.who, withinRequest)
	})
}
