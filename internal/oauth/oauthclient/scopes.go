package oauthclient

import (
	"net/url"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/discover"
	"github.com/usher-mcp/usher/internal/policy"
)

// ServerScopes returns the scopes that a server asks for, in the order of MCP's specification:
// those of the challenge, or else all that the resource lists.
func ServerScopes(challenge discover.Challenge, resource *oauth.ResourceMetadata) []string {
	scopes := resource.Scopes
	if len(challenge.Scopes) > 0 {
		scopes = challenge.Scopes
	}
	return policy.Filter(scopes, policy.IsScopeToken)
}

// WithOfflineAccess adds offline_access if the issuer lists it, but only beside other scopes.
// Alone, it would replace the issuer's default scopes.
func WithOfflineAccess(scopes []string, meta *oauth.ServerMetadata) []string {
	if len(scopes) > 0 && slices.Contains(meta.Scopes, policy.OfflineAccess) {
		return policy.Union(scopes, policy.OfflineAccess)
	}
	return scopes
}

// SetScope sets the scope parameter, unless there are no scopes.
func SetScope(params url.Values, scopes []string) {
	if len(scopes) > 0 {
		params.Set("scope", strings.Join(scopes, " "))
	}
}
