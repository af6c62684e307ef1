package authserver

import (
	"context"
	"net/url"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/dpop"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

const (
	maxScopes = 2000
	// maxReadings bounds the work on a request for several servers, each of which reads the scopes that name none.
	maxReadings = 5 * maxScopes
	// spareResources is how many resource parameters a request may have beyond one for each server.
	spareResources = 16
)

// requested reads the resource and scope parameters of a request that begins a grant.
func (s *Server) requested(ctx context.Context, client *store.Client, params url.Values) (t store.Authorization, err error) {
	all, scope := s.Servers.All(), params.Get("scope")
	servers, err := s.named(all, params)
	if err != nil {
		return t, err
	}
	if len(servers) == 0 {
		fallback := all.Default()
		if fallback == nil || s.Config.Authorize.RequireResource {
			return t, oauth.Errorf(oauth.InvalidTarget, "resource is required: give the MCP server's URL")
		}
		servers, t.ByDefault = policy.Servers{fallback}, !s.Servers.ClientMayUse(client, fallback, false)
	}
	for _, server := range servers {
		if !s.Servers.ClientMayUse(client, server, t.ByDefault) {
			where := "with: usher client set"
			if client.SelfRegistered() {
				where = "to registration.resources"
			}
			return t, oauth.Errorf(oauth.InvalidTarget, "%s is not among this client's resources; the operator can add it %s", server.Resource, where)
		}
	}
	if t.Access, err = s.readScope(ctx, servers, scope, nil, false); err != nil {
		return t, err
	}
	for i, server := range servers {
		a := &t.Access[i]
		if len(a.Scopes) == 0 {
			a.Scopes = server.DefaultScopes
		}
		if a.Scopes = server.LimitScopes(a.Scopes, client.Scopes); len(a.Scopes) == 0 {
			return t, oauth.Errorf(oauth.InvalidScope, "this client may ask only for %s", strings.Join(client.Scopes, " "))
		}
	}
	if t.Key = params.Get("dpop_jkt"); t.Key != "" && !dpop.IsThumbprint(t.Key) { // RFC 9449 §10
		return t, oauth.Errorf(oauth.InvalidRequest, "dpop_jkt must be a key's SHA-256 thumbprint, in base64url")
	}
	t.Asked, t.Identity = fingerprint(scope), identityIn(scope, policy.IdentityScopes)
	return t, nil
}

// named returns the members of among that the resource parameters name, each once (RFC 8707 §2).
func (s *Server) named(among policy.Servers, params url.Values) (servers policy.Servers, err error) {
	known := among.Resources()
	if len(params["resource"]) > len(known)+spareResources {
		return nil, oauth.Errorf(oauth.InvalidTarget, "name each resource once")
	}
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
func (s *Server) readScope(ctx context.Context, servers policy.Servers, scope string, held []policy.Access, strictly bool) ([]policy.Access, error) {
	requested := policy.Filter(strings.Fields(scope), func(name string) bool {
		return name != policy.OfflineAccess && !slices.Contains(policy.IdentityScopes, name)
	})
	if len(requested) > maxScopes {
		return nil, oauth.Errorf(oauth.InvalidScope, "ask for at most %d scopes", maxScopes)
	}
	if readings(servers, requested) > maxReadings {
		return nil, oauth.Errorf(oauth.InvalidScope, "ask for fewer scopes, or write each as SERVER/scope")
	}
	isHeld := map[[2]string]bool{}
	if len(requested) > 0 {
		isHeld = indexScopes(held)
	}
	means := func(server *policy.Server, scope string) bool {
		if server.KnowsScope(scope) || slices.Contains(server.DefaultScopes, scope) {
			return true
		}
		return isHeld[[2]string{server.Resource, scope}]
	}
	access, unknown := servers.AssignScopes(requested, means)
	if slices.ContainsFunc(unknown, policy.IsPlainScope) || slices.ContainsFunc(requested, policy.IsPacked) { // the tools may be new
		s.AwaitTools(ctx, servers.Resources())
		access, unknown = servers.AssignScopes(requested, means)
	}
	if len(unknown) > 0 && (strictly || s.Config.Authorize.RefuseUnknownScopes) {
		return nil, oauth.Errorf(oauth.InvalidScope, "unknown scope %s", strings.Join(unknown, " "))
	}
	return access, nil
}

// readings counts the scopes that servers would have to read in all. A tool that every server
// takes, because it is packed or written tool:NAME, is more work and counts as several.
func readings(servers policy.Servers, requested []string) (count int) {
	const packedToolBytes, takenWeight = 8, 3
	for _, scope := range requested {
		weight := 1
		if policy.IsPacked(scope) {
			weight = takenWeight * max(1, len(scope[strings.LastIndex(scope, ":")+1:])/packedToolBytes)
		} else if strings.HasPrefix(scope, "tool:") {
			weight = takenWeight
		}
		name, _, hasSlash := strings.Cut(scope, "/")
		if !hasSlash || servers.Named(name) == nil {
			weight *= len(servers)
		}
		count += weight
	}
	return count
}

// indexScopes returns the set of access's pairs of resource and scope.
func indexScopes(access []policy.Access) map[[2]string]bool {
	index := map[[2]string]bool{}
	for _, a := range access {
		for _, scope := range a.Scopes {
			index[[2]string{a.Resource, scope}] = true
		}
	}
	return index
}

// stillAllowed returns the part of t that the settings and the client's limits allow now.
func (s *Server) stillAllowed(client *store.Client, t store.Authorization) []policy.Access {
	return s.Servers.All().MapScopes(t.Access, func(server *policy.Server, scopes []string) []string {
		if !s.Servers.ClientMayUse(client, server, t.ByDefault) {
			return nil
		}
		return server.LimitScopes(scopes, client.Scopes)
	})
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
