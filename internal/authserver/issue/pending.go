package issue

import (
	"context"
	"net/url"
	"slices"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

// maxPendingScopeBytes leaves room in a URL for maxScopesInRequest tools, once they are packed.
const maxPendingScopeBytes = 20 << 10

// RequestedPacked is Requested for a request that will wait for its user, in a URL or in a row of the store.
// If it names many tools, they are packed. Call Unpack before you use its access.
func (r *Resolver) RequestedPacked(
	ctx context.Context, client *store.Client, params url.Values,
) (store.Authorization, error) {
	requested, err := r.Requested(ctx, client, params)
	if err != nil {
		return store.Authorization{}, err
	}
	all := r.Servers.All()
	if !all.NeedsPacking(requested.Access) {
		return requested, nil
	}
	requested.Access = all.MapScopes(requested.Access, (*policy.Server).Pack)
	if len(all.FormatScope(requested.Access)) > maxPendingScopeBytes {
		return store.Authorization{}, oauth.Errorf(oauth.InvalidScope, "the scope is too long; ask for fewer scopes")
	}
	return requested, nil
}

// Unpack restores, in place, the tools that RequestedPacked has packed. A server keeps its entry in access, even if
// it is left with no scopes.
func (r *Resolver) Unpack(ctx context.Context, access []policy.Access) {
	all := r.Servers.All()
	for i, a := range access {
		server := all.Find(a.Resource)
		if server == nil || !slices.ContainsFunc(a.Scopes, policy.IsPacked) {
			continue
		}
		// Another process may have packed the tools, before this one has listed them.
		if slices.ContainsFunc(policy.Servers{server}.AndMembers(), lacksPackableTools) {
			r.AwaitTools(ctx, []string{a.Resource})
		}
		access[i].Scopes = server.Unpack(a.Scopes)
	}
}

func lacksPackableTools(server *policy.Server) bool {
	return !server.NeedsLink && len(server.Catalog.Tools()) == 0
}
