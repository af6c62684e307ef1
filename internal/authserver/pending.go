package authserver

import (
	"context"
	"net/url"
	"slices"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

// maxPendingScope leaves room in a URL for maxScopes tools, once they are packed.
const maxPendingScope = 20 << 10

// requestedToKeep is requested for a request that waits for a person, in a URL or a row. Many tools are packed.
func (s *Server) requestedToKeep(ctx context.Context, client *store.Client, params url.Values) (store.Authorization, error) {
	t, err := s.requested(ctx, client, params)
	servers := s.Servers.All()
	if err != nil || !servers.NeedsPacking(t.Access) {
		return t, err
	}
	t.Access = servers.MapScopes(t.Access, (*policy.Server).Pack)
	if len(servers.FormatScope(t.Access)) > maxPendingScope {
		return store.Authorization{}, oauth.Errorf(oauth.InvalidScope, "the scope is too long; ask for fewer scopes")
	}
	return t, nil
}

// unpack restores the tools that requestedToKeep has packed. A server keeps its place, though it may be left with none.
func (s *Server) unpack(ctx context.Context, access []policy.Access) {
	servers := s.Servers.All()
	for i, a := range access {
		server := servers.Find(a.Resource)
		if server == nil || !slices.ContainsFunc(a.Scopes, policy.IsPacked) {
			continue
		}
		if len(server.Catalog.Tools()) == 0 { // another process packed them
			s.AwaitTools(ctx, []string{a.Resource})
		}
		access[i].Scopes = server.Unpack(a.Scopes)
	}
}
