package authserver

import (
	"slices"

	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/web"
)

var umbrellaChoices = map[string]web.Choice{
	policy.AllTools:     {Title: "Use tools", Description: "Call every tool that you may use on this server."},
	policy.ReadTools:    {Title: "Use read-only tools", Description: "Call the tools that the server marks as read-only."},
	policy.AllResources: {Title: "Read resources", Description: "Read the files and data that the server offers you."},
	policy.AllPrompts:   {Title: "Use prompts", Description: "Read the server's prompt templates."},
}

// choices returns the checkboxes for what a client asked.
func (s *Server) choices(asked []policy.Access) (views []web.ServerChoices) {
	servers := s.Authority.Servers()
	for _, a := range asked {
		server := servers.Find(a.Resource)
		view := web.ServerChoices{Target: web.Target{Name: server.Name, URL: server.Resource}}
		for _, scope := range a.Scopes {
			choice := umbrellaChoices[scope]
			choice.Scope = server.Spelled(scope, len(asked))
			view.Choices = append(view.Choices, choice)
		}
		views = append(views, view)
	}
	return views
}

// chosen returns the part of asked whose checkboxes were left ticked.
func (s *Server) chosen(asked []policy.Access, ticked []string) (access []policy.Access) {
	servers := s.Authority.Servers()
	for _, a := range asked {
		server := servers.Find(a.Resource)
		scopes := policy.Keep(a.Scopes, func(scope string) bool { return slices.Contains(ticked, server.Spelled(scope, len(asked))) })
		if len(scopes) > 0 {
			access = append(access, policy.Access{Resource: a.Resource, Scopes: scopes})
		}
	}
	return access
}
