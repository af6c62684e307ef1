package issue

import (
	"context"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
)

const (
	maxScopesInRequest = 2000
	// maxReadingCost bounds the work on a request for several servers, each of which must look at every scope that
	// does not begin with a server's name.
	maxReadingCost = 5 * maxScopesInRequest
)

// asSettingsSay is the refuseUnknown of readScope that leaves the choice to the settings.
const asSettingsSay = false

// readScope assigns the scopes of a scope parameter to targets. The result has one entry for each target, in their
// order, without scopes if the parameter says nothing about it.
//
// The scopes in granted count as known, although a server may have stopped listing them. An unknown scope is dropped,
// unless refuseUnknown or the settings make it an error.
func (r *Resolver) readScope(
	ctx context.Context, targets policy.Servers, scope string, granted []policy.Access, refuseUnknown bool,
) ([]policy.Access, error) {
	requested := policy.Filter(strings.Fields(scope), belongsToServers)
	if len(requested) > maxScopesInRequest {
		return nil, oauth.Errorf(oauth.InvalidScope, "ask for at most %d scopes", maxScopesInRequest)
	}
	if readingCost(targets, requested) > maxReadingCost {
		return nil, oauth.Errorf(oauth.InvalidScope, "ask for fewer scopes, or write each as SERVER/scope")
	}
	var isGranted map[resourceScope]bool
	if len(requested) > 0 { // Most token requests name no scope, and need no index.
		isGranted = indexScopes(granted)
	}
	isKnown := func(server *policy.Server, scope string) bool {
		if server.KnowsScope(scope) || slices.Contains(server.DefaultScopes, scope) {
			return true
		}
		return isGranted[resourceScope{server.Resource, scope}]
	}
	if slices.ContainsFunc(requested, policy.IsPlainScope) { // Other requests need not read the user's tools.
		targets = targets.ForUser(r.userID)
	}
	access, unknown := targets.AssignScopes(requested, isKnown)
	mayNameNewTools := slices.ContainsFunc(unknown, policy.IsPlainScope) ||
		slices.ContainsFunc(requested, policy.IsPacked)
	if mayNameNewTools {
		targets = r.withLatestTools(ctx, targets)
	}
	refuses := refuseUnknown || r.Settings.RefuseUnknownScopes
	if mayNameNewTools || slices.ContainsFunc(targets.AndMembers(), needsLink) {
		access, unknown = targets.AssignScopes(requested, func(server *policy.Server, scope string) bool {
			return isKnown(server, scope) || r.keepsUnchecked(server, scope, refuses)
		})
	}
	switch {
	case len(unknown) == 0 || !refuses:
		return access, nil
	case refuseUnknown:
		return nil, unknownScopes(unknown)
	}
	return nil, unknownScopesBySettings(unknown)
}

// withLatestTools has the tools of targets listed, as far as that can be done, and returns targets with them.
func (r *Resolver) withLatestTools(ctx context.Context, targets policy.Servers) policy.Servers {
	if r.userID == "" {
		r.AwaitTools(ctx, slices.DeleteFunc(slices.Clone(targets), needsLink).Resources())
		return targets
	}
	r.AwaitUserTools(ctx, r.userID, targets.Resources())
	return targets.ForUser(r.userID)
}

func unknownScopes(scopes []string) error {
	return oauth.Errorf(oauth.InvalidScope, "unknown scope %s", strings.Join(scopes, " "))
}

func unknownScopesBySettings(scopes []string) error {
	return oauth.WithCure(unknownScopes(scopes), "authorize.refuse_unknown_scopes", "set it to false")
}

// belongsToServers reports whether a scope is for an MCP server to interpret, and not for Usher itself.
func belongsToServers(scope string) bool {
	return scope != policy.OfflineAccess && !slices.Contains(policy.IdentityScopes, scope)
}

// readingCost counts the scopes that targets would have to look at in all. A tool that every server accepts, because
// it is packed or written tool:NAME, is more work and counts as several.
func readingCost(targets policy.Servers, requested []string) int {
	const (
		bytesPerPackedTool = 8
		acceptedToolCost   = 3
	)
	total := 0
	for _, scope := range requested {
		cost := 1
		switch {
		case policy.IsPacked(scope):
			digests := scope[strings.LastIndex(scope, ":")+1:]
			cost = acceptedToolCost * max(1, len(digests)/bytesPerPackedTool)
		case strings.HasPrefix(scope, "tool:"):
			cost = acceptedToolCost
		}
		serverName, _, hasSlash := strings.Cut(scope, "/")
		isForOneServer := hasSlash && targets.Named(serverName) != nil
		if !isForOneServer {
			cost *= len(targets)
		}
		total += cost
	}
	return total
}

// resourceScope is one scope on one server.
type resourceScope struct{ resource, scope string }

func indexScopes(access []policy.Access) map[resourceScope]bool {
	index := map[resourceScope]bool{}
	for _, a := range access {
		for _, scope := range a.Scopes {
			index[resourceScope{a.Resource, scope}] = true
		}
	}
	return index
}

// identityScopesIn returns the members of among that a scope parameter names. They count only together with openid.
func identityScopesIn(scope string, among []string) []string {
	if !strings.Contains(scope, policy.OpenID) {
		return nil // This spares most requests the splitting of a long parameter.
	}
	requested := strings.Fields(scope)
	named := policy.Filter(among, func(name string) bool { return slices.Contains(requested, name) })
	if !slices.Contains(named, policy.OpenID) {
		return nil
	}
	return named
}
