package authserver

import (
	"context"
	"net/url"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

const maxScopes = 2000

// requestedAccess reads the resource and scope parameters of a request that begins a grant.
func (s *Server) requestedAccess(ctx context.Context, client *store.Client, params url.Values) ([]policy.Access, error) {
	all := s.Authority.Servers()
	servers, err := s.named(all, params)
	if err != nil {
		return nil, err
	}
	if len(servers) == 0 {
		fallback := all.Default()
		if fallback == nil || s.Config.Authorize.RequireResource {
			return nil, oauth.Errorf(oauth.InvalidTarget, "resource is required: give the MCP server's URL")
		}
		servers = policy.Servers{fallback}
	}
	access, err := s.readScope(ctx, servers, params.Get("scope"), nil)
	if err != nil {
		return nil, err
	}
	for i, server := range servers {
		if !s.Authority.Reaches(client, server) {
			return nil, oauth.Errorf(oauth.InvalidTarget, "%s is not among this client's resources; the operator can add it with: usher client set", server.Resource)
		}
		if len(access[i].Scopes) == 0 {
			access[i].Scopes = server.DefaultScopes
		}
		if access[i].Scopes = server.Within(access[i].Scopes, client.Scopes); len(access[i].Scopes) == 0 {
			return nil, oauth.Errorf(oauth.InvalidScope, "this client may ask only for %s", strings.Join(client.Scopes, " "))
		}
	}
	return access, nil
}

// named returns the members of among that the resource parameters name, each once (RFC 8707 §2).
func (s *Server) named(among policy.Servers, params url.Values) (servers policy.Servers, err error) {
	known := among.Resources()
	for _, raw := range params["resource"] {
		if raw == "" {
			continue // RFC 6749 §3.1: as if omitted
		}
		resource, err := oauth.MatchResource(known, raw, s.Config.Authorize.ExactResource)
		if err != nil {
			return nil, err
		}
		if servers.Find(resource) == nil {
			servers = append(servers, among.Find(resource))
		}
	}
	return servers, nil
}

// readScope deals a scope parameter out to servers. A server that it says nothing about gets no scopes.
// The scopes in held count as known, though a server may have stopped listing them.
func (s *Server) readScope(ctx context.Context, servers policy.Servers, scope string, held []policy.Access) ([]policy.Access, error) {
	requested := policy.Keep(strings.Fields(scope), func(name string) bool { return name != policy.OfflineAccess })
	if len(requested) > maxScopes {
		return nil, oauth.Errorf(oauth.InvalidScope, "ask for at most %d scopes", maxScopes)
	}
	means := func(server *policy.Server, scope string) bool {
		return server.Knows(scope) || slices.Contains(server.DefaultScopes, scope) || slices.Contains(policy.ScopesOn(held, server.Resource), scope)
	}
	access, unknown := servers.Read(requested, means)
	if slices.ContainsFunc(unknown, policy.Plain) || slices.ContainsFunc(requested, policy.IsPacked) { // the tools may be new
		s.AwaitTools(ctx, servers.Resources())
		access, unknown = servers.Read(requested, means)
	}
	if len(unknown) > 0 && s.Config.Authorize.RefuseUnknownScopes {
		return nil, oauth.Errorf(oauth.InvalidScope, "unknown scope %s", strings.Join(unknown, " "))
	}
	return access, nil
}

// stillAllowed returns the part of access that the settings and the client's limits allow now.
func (s *Server) stillAllowed(client *store.Client, access []policy.Access) []policy.Access {
	return s.Authority.Servers().Each(access, func(server *policy.Server, scopes []string) []string {
		if !s.Authority.Reaches(client, server) {
			return nil
		}
		return server.Within(scopes, client.Scopes)
	})
}

func isSelfGuarded(s *policy.Server) bool { return s.SelfGuarded }

// narrow returns what a token request asks of g. It never goes beyond g, or beyond what policy gives who.
func (s *Server) narrow(ctx context.Context, req *request, g *store.Grant, who policy.Who) ([]policy.Access, error) {
	access, err := s.askedOf(ctx, req, g)
	if err != nil {
		return nil, err
	}
	servers := s.Authority.Servers()
	if access = servers.Each(access, func(server *policy.Server, scopes []string) []string { return server.Issuable(who, scopes) }); len(access) == 0 {
		return nil, oauth.Errorf(oauth.InvalidGrant, "no rule gives the user what this grant holds any more")
	}
	if len(access) > 1 && slices.ContainsFunc(servers.Of(access), isSelfGuarded) {
		return nil, oauth.Errorf(oauth.InvalidTarget, "a server that guards itself gets a token of its own; name one resource")
	}
	return access, nil
}

func (s *Server) askedOf(ctx context.Context, req *request, g *store.Grant) ([]policy.Access, error) {
	held := s.stillAllowed(req.client, g.Access)
	if len(held) == 0 {
		return nil, oauth.Errorf(oauth.InvalidGrant, "the client may no longer use the servers of this grant")
	}
	granted := s.Authority.Servers().Of(held)
	servers, err := s.named(granted, req.form)
	if err != nil {
		return nil, err
	}
	if len(servers) == 0 {
		servers = granted
	}
	scope := req.form.Get("scope")
	if fingerprint(scope) == g.Asked {
		scope = "" // some clients repeat what they first asked for, whatever was granted
	}
	access, err := s.readScope(ctx, servers, scope, held)
	if err != nil {
		return nil, err
	}
	if access = slices.DeleteFunc(access, func(a policy.Access) bool { return len(a.Scopes) == 0 }); len(access) > 0 {
		if !servers.Covers(held, access) {
			return nil, oauth.Errorf(oauth.InvalidScope, "the scope goes beyond what was granted; authorize again to widen it")
		}
		return access, nil
	}
	return slices.DeleteFunc(held, func(a policy.Access) bool { return servers.Find(a.Resource) == nil }), nil
}

// fingerprint identifies a scope parameter, whatever its order, in few bytes.
func fingerprint(scope string) string {
	names := strings.Fields(scope)
	if len(names) == 0 {
		return ""
	}
	slices.Sort(names)
	return oauth.Hash(strings.Join(names, " "))[:16]
}
