package authserver

import (
	"context"
	"slices"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
)

// narrow returns what a token request asks for, which may not go beyond most. Where it says nothing, it asks for held.
func (s *Server) narrow(ctx context.Context, req *request, scope string, held, most []policy.Access) ([]policy.Access, error) {
	all := s.Servers.All()
	servers, err := s.named(all.InAccess(most), req.form)
	if err != nil {
		return nil, err
	}
	if len(servers) == 0 {
		servers = all.InAccess(held)
	}
	// Whoever exchanges in order to hand on less must not get everything for a typing error.
	access, err := s.readScope(ctx, servers, scope, most, req.exchanges)
	if err != nil {
		return nil, err
	}
	access = slices.DeleteFunc(access, func(a policy.Access) bool { return len(a.Scopes) == 0 })
	for _, a := range access {
		server := servers.Find(a.Resource)
		limit := server.Coverage(policy.ScopesOn(most, a.Resource))
		for _, scope := range a.Scopes {
			if !limit.CoversScope(scope) && (!req.widens || !server.IsExempt(scope) || len(server.LimitScopes([]string{scope}, req.client.Scopes)) == 0) {
				return nil, oauth.Errorf(oauth.InvalidScope, "the scope %s goes beyond what was granted; authorize again to add it", scope)
			}
		}
	}
	if len(access) > 0 {
		return access, nil
	}
	if req.exchanges && scope != "" {
		return nil, oauth.Errorf(oauth.InvalidScope, "scope names nothing that a server has")
	}
	for _, server := range servers {
		scopes := policy.ScopesOn(held, server.Resource)
		if scopes == nil {
			scopes = policy.ScopesOn(most, server.Resource)
		}
		access = append(access, policy.Access{Resource: server.Resource, Scopes: scopes})
	}
	return access, nil
}

func isSelfGuarded(s *policy.Server) bool { return s.SelfGuarded }

// issuable returns as much of access as policy gives who. If that is nothing, the error has this code.
func (s *Server) issuable(who policy.Who, access []policy.Access, code string) ([]policy.Access, error) {
	servers := s.Servers.All()
	if access = servers.MapScopes(access, func(server *policy.Server, scopes []string) []string { return server.ScopesForToken(who, scopes) }); len(access) == 0 {
		return nil, oauth.Errorf(code, "no rule allows any of what was asked for")
	}
	if len(access) > 1 && slices.ContainsFunc(servers.InAccess(access), isSelfGuarded) {
		return nil, oauth.Errorf(oauth.InvalidTarget, "a server that guards itself gets a token of its own; name one resource")
	}
	return access, nil
}
