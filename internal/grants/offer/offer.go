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

	earlier []*store.Grant // see After
}

// New returns what user can allow of asked. A merge in all must have only the members that the client may use.
func New(all policy.Servers, user *store.User, asked []policy.Access) Offer {
	who := user.Who()
	admitsUser := func(merge *policy.Server, m *policy.Member) bool { return merge.AllowsMember(who, m) }
	all = all.KeepMembers(admitsUser).ForUser(user.ID)
	allowed := all.MapScopes(asked, func(server *policy.Server, scopes []string) []string {
		return server.AllowedScopes(who, scopes)
	})
	return Offer{Servers: all, who: who, provider: user.Provider, Access: allowed, serversAsked: len(asked)}
}

// Forwards lists the resources whose backends would get the user's token from their provider, but for merges' members.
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
func (o Offer) Choices(r *http.Request, pageURL string, grantedBefore []policy.Access) web.Offer {
	// A link switches between the page with everything ticked and the page with nothing ticked.
	unticked := r.Form.Has("untick")
	toggleURL := pageURL
	level := web.Pick
	if !unticked {
		toggleURL += "&untick"
		level = web.Everything
	}
	var views web.Offer
	for _, access := range o.Access {
		server := o.Servers.Find(access.Resource)
		choicesOf := o.serverChoices
		if server.IsMerge() {
			choicesOf = o.mergeChoices
		}
		view := choicesOf(server, access.Scopes, policy.ScopesOn(grantedBefore, access.Resource))
		view.GrantedBefore = policy.ScopesOn(grantedBefore, access.Resource) != nil
		view.Level = level
		view.Unticked = unticked
		view.Toggle = toggleURL
		for i := range view.Members {
			view.Members[i].Unticked = unticked
		}
		views = append(views, view)
	}
	views.NameRisks()
	return views
}

// serverChoices returns the checkboxes for the scopes on one server.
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
	toolScopes := scopesOf(choices)
	view.Offered = offerFingerprint(server.Name, server, scopes, toolScopes) +
		blockedSuffix(server, scopes, grantedBefore)
	shown := server.Coverage(toolScopes)
	for _, scope := range scopes {
		if !isForTools(scope) {
			choices = append(choices, umbrellaChoice(scope))
		} else if !shown.CoversScope(scope) && !isOfBlockedTool(server, scope) {
			view.Open = true // The scope also covers tools that the server may add later.
		}
	}
	view.Choices = o.newFirst(server, choices, grantedBefore)
	return view
}

func scopesOf(choices []web.Choice) (scopes []string) {
	for _, choice := range choices {
		scopes = append(scopes, choice.Scope)
	}
	return scopes
}

// newFirst returns choices as the form has them. Those that go beyond grantedBefore, unless that is nil, are marked
// as new and come first.
func (o Offer) newFirst(server *policy.Server, choices []web.Choice, grantedBefore []string) []web.Choice {
	granted := server.Coverage(grantedBefore)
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
	return append(newChoices, oldChoices...)
}

func isOfBlockedTool(server *policy.Server, scope string) bool {
	name, isOneTool := server.ToolOfScope(scope)
	return isOneTool && server.IsBlocked(name)
}

// listedChoices returns a checkbox for each tool that scopes cover and the rules allow, unless it is blocked.
func (o Offer) listedChoices(server *policy.Server, scopes []string) []web.Choice {
	var choices []web.Choice
	for _, tool := range server.ToolsIn(scopes) {
		if !server.MayAllowTool(o.who, tool.Name) || server.IsBlocked(tool.Name) {
			continue
		}
		if _, listed := server.Catalog.Tool(tool.Name); !listed && !server.LacksUserTools() {
			tool.Description = "The server does not list this tool."
		}
		brief, full := briefAndFull(tool.Description)
		choices = append(choices, web.Choice{
			Scope:       server.ToolScope(tool.Name),
			Title:       oauth.DisplayName(tool.Name),
			Description: brief,
			Full:        full,
			Tool:        true,
			ReadOnly:    tool.ReadOnly,
			Destructive: tool.Destructive,
		})
	}
	return choices
}

// toolChoices is listedChoices. But where no tool is known, as while a backend is down, the scopes themselves are the
// checkboxes.
func (o Offer) toolChoices(server *policy.Server, scopes []string) []web.Choice {
	choices := o.listedChoices(server, scopes)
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
	choice.ToolSet = isForTools(scope)
	choice.ReadOnly = scope == policy.ReadTools
	return choice
}

// offerFingerprint identifies the tools that a page showed for a server, or for a member of one, which label names.
// The form sends it back, because the catalog may change before then, and a tool that was unticked must still count
// after it has left the catalog.
//
// On a server with user_auth, or a merge, it also identifies the sets of tools in asked. Those become the default
// scopes if the tools that the client named leave the user's catalog, and a page that showed only those tools must not
// allow them.
func offerFingerprint(label string, server *policy.Server, asked, toolScopes []string) string {
	words := slices.Clone(toolScopes)
	if server.NeedsLink || server.IsMerge() {
		isSet := func(scope string) bool { return server.IsToolSet(scope) && server.MemberOfScope(scope) == nil }
		for _, scope := range policy.Filter(asked, isSet) {
			words = append(words, `"`+scope) // no checkbox's scope has a quote
		}
	}
	return label + "/" + oauth.ScopeFingerprint(strings.Join(words, " "))
}

// keepsBlocked follows the fingerprint if the client asks for blocked tools, and has been granted them before. They
// have no checkbox, so only then does it keep them.
const keepsBlocked = "+blocked"

// blockedSuffix returns keepsBlocked where that applies, or else "".
func blockedSuffix(server *policy.Server, asked, grantedBefore []string) string {
	blocked := policy.Filter(asked, func(scope string) bool { return isOfBlockedTool(server, scope) })
	wereGranted := policy.Filter(blocked, server.Coverage(grantedBefore).CoversScope)
	if len(blocked) > 0 && len(wereGranted) == len(blocked) {
		return keepsBlocked
	}
	return ""
}

// matchOffered reports whether the page showed the tools with this fingerprint, and whether it added keepsBlocked.
func matchOffered(form url.Values, fingerprint string) (isAll, keeps bool) {
	keeps = slices.Contains(form["offered"], fingerprint+keepsBlocked)
	return keeps || slices.Contains(form["offered"], fingerprint), keeps
}

// tickedAccess returns the access that the form's checkboxes allow. On a server where every tool is ticked, the client
// gets the scopes for tools as it asked for them, umbrellas included. Otherwise it gets exactly what is ticked.
func (o Offer) tickedAccess(form url.Values) []policy.Access {
	return o.Servers.MapScopes(o.Access, func(server *policy.Server, asked []string) []string {
		if server.IsMerge() {
			return o.chosenOfMerge(server, asked, form)
		}
		ticked := o.ticked(server, form)
		tickedTools := policy.Filter(ticked, isForTools)
		isAll, keeps := matchOffered(form, offerFingerprint(server.Name, server, asked, tickedTools))
		if !isAll || len(tickedTools) == 0 {
			return o.withinRequest(server, asked, ticked)
		}
		return policy.Filter(asShown(server, asked, tickedTools, keeps), func(scope string) bool {
			return isForTools(scope) || slices.Contains(ticked, scope)
		})
	})
}

// ticked returns the scopes that form names on server, each once.
func (o Offer) ticked(server *policy.Server, form url.Values) []string {
	return policy.Union(nil, server.ParseTokenScope(strings.Join(form["scope"], " "), o.serversAsked)...)
}

// asShown returns asked without the single tools that had no checkbox, unless the page said that it keeps them.
func asShown(server *policy.Server, asked, checkboxes []string, keeps bool) []string {
	shown := server.Coverage(checkboxes)
	return policy.Filter(asked, func(scope string) bool {
		_, isOneTool := server.ToolOfScope(scope)
		return !isOneTool || keeps || shown.CoversScope(scope)
	})
}

// withinRequest keeps those of ticked that the client asked for and the rules allow, since a form can name anything.
func (o Offer) withinRequest(server *policy.Server, asked, ticked []string) []string {
	wellFormed := policy.Filter(ticked, policy.IsScopeToken)
	return server.AllowedScopes(o.who, policy.Filter(wellFormed, server.Coverage(asked).CoversScope))
}
