package authserver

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

var umbrellaChoices = map[string]web.Choice{
	policy.AllTools:     {Title: "Use tools", Description: "Call every tool that you may use on this server."},
	policy.ReadTools:    {Title: "Use read-only tools", Description: "Call the tools that the server marks as read-only."},
	policy.AllResources: {Title: "Read resources", Description: "Read the files and data that the server offers you."},
	policy.AllPrompts:   {Title: "Use prompts", Description: "Read the server's prompt templates."},
}

func isFeature(scope string) bool { return scope == policy.AllResources || scope == policy.AllPrompts }

// offer is what one person can allow of what a client asked.
type offer struct {
	servers  policy.Servers
	who      policy.Who
	provider string // the person's
	access   []policy.Access
	asked    int // how many servers; it decides how scopes are spelled
}

// forwards lists the servers whose backends would get the person's token from their provider.
func (o offer) forwards() []string {
	return policy.Filter(policy.Resources(o.access), func(r string) bool { return o.provider != "" && o.servers.Find(r).ForwardsFrom == o.provider })
}

func (s *Server) offer(user *store.User, asked []policy.Access) offer {
	servers, who := s.Servers.All(), user.Who()
	return offer{servers, who, user.Provider, servers.MapScopes(asked, func(s *policy.Server, scopes []string) []string { return s.AllowedScopes(who, scopes) }), len(asked)}
}

// tools returns a checkbox for each tool that scopes cover. Where no tool is
// known, as while a backend is down, the scopes themselves are the checkboxes.
func (o offer) tools(server *policy.Server, scopes []string) (choices []web.Choice) {
	for _, t := range server.ToolsIn(scopes) {
		if !server.Allows(o.who, policy.Tools, t.Name) {
			continue
		}
		if _, listed := server.Catalog.Tool(t.Name); !listed {
			t.Description = "The server does not list this tool."
		}
		choices = append(choices, web.Choice{
			Scope: server.ToolScope(t.Name), Title: oauth.DisplayName(t.Name), Description: summary(t.Description),
			Tool: true, ReadOnly: t.ReadOnly, Destructive: t.Destructive,
		})
	}
	if len(choices) > 0 && len(server.Catalog.Tools()) > 0 {
		return choices
	}
	for _, scope := range scopes {
		if _, one := server.ToolOfScope(scope); !one && !isFeature(scope) {
			choices = append(choices, umbrella(scope))
		}
	}
	return choices
}

func umbrella(scope string) web.Choice {
	choice := umbrellaChoices[scope]
	choice.Scope = scope
	return choice
}

func summary(description string) string {
	const most = 200
	runes := []rune(strings.Join(strings.Fields(description), " "))
	if len(runes) > most {
		return string(runes[:most]) + "…"
	}
	return string(runes)
}

// choices returns the checkboxes. What goes beyond before, if that holds anything, is marked and comes first.
// page is the address of the page that r asks for.
func (o offer) choices(r *http.Request, page string, before []policy.Access) (views []web.ServerChoices) {
	unticked := r.Form.Has("untick")
	if !unticked {
		page += "&untick"
	}
	for _, a := range o.access {
		server, held := o.servers.Find(a.Resource), policy.ScopesOn(before, a.Resource)
		view := web.ServerChoices{Target: web.Target{Name: server.Name, URL: server.Resource}, Unticked: unticked, Toggle: page, Exempt: policy.DescribeList(server.Exempt)}
		if slices.Contains(o.forwards(), a.Resource) {
			view.Forwards = o.provider
		}
		choices := o.tools(server, a.Scopes)
		var offered []string
		for _, c := range choices {
			offered = append(offered, c.Scope)
		}
		view.Offered = offerMark(server, offered)
		shown, granted := server.Coverage(offered), server.Coverage(held)
		for _, scope := range a.Scopes {
			if isFeature(scope) {
				choices = append(choices, umbrella(scope))
			} else if !shown.CoversScope(scope) {
				view.Open = true
			}
		}
		var known []web.Choice
		for _, c := range choices {
			c.New = held != nil && !granted.CoversScope(c.Scope)
			if c.Scope = server.QualifyScope(c.Scope, o.asked); c.New {
				view.Choices = append(view.Choices, c)
			} else {
				known = append(known, c)
			}
		}
		view.Choices = append(view.Choices, known...)
		views = append(views, view)
	}
	return views
}

// offerMark identifies the tools that a page showed. The catalog may change
// before the page is sent, and an unticked tool that has left it must still count.
func offerMark(server *policy.Server, scopes []string) string {
	return server.Name + "/" + fingerprint(strings.Join(scopes, " "))
}

// chosen returns what the form allows: with every tool ticked the scopes that
// were asked for, and otherwise exactly what is ticked.
func (o offer) chosen(form url.Values) []policy.Access {
	return o.servers.MapScopes(o.access, func(server *policy.Server, asked []string) []string {
		ticked := policy.Union(nil, server.ParseTokenScope(strings.Join(form["scope"], " "), o.asked)...)
		tools := policy.Filter(ticked, func(scope string) bool { return !isFeature(scope) })
		if len(tools) > 0 && slices.Contains(form["offered"], offerMark(server, tools)) {
			return policy.Filter(asked, func(scope string) bool { return !isFeature(scope) || slices.Contains(ticked, scope) })
		}
		return server.AllowedScopes(o.who, policy.Filter(policy.Filter(ticked, policy.IsScopeToken), server.Coverage(asked).CoversScope))
	})
}
