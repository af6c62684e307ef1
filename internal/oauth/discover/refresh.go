package discover

import (
	"errors"
	"net/url"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
)

// invalidResource is Entra's name for invalid_target.
const invalidResource = "invalid_resource"

// SecondRefresh returns the form with which to try a refresh once more, or nil if the refusal was not about the
// first one's form. The second has the scope and lacks the resource. asked and granted are the login's scopes.
func SecondRefresh(first url.Values, err error, asked, granted []string) url.Values {
	refusal, ok := errors.AsType[*oauth.Error](err)
	aboutForm := []string{oauth.InvalidRequest, oauth.InvalidScope, oauth.InvalidTarget, invalidResource}
	if !ok || !slices.Contains(aboutForm, refusal.Code) {
		return nil
	}
	scopes := refreshScopes(asked, granted)
	if len(scopes) == 0 && !first.Has("resource") {
		return nil // it would be the same request
	}
	second := url.Values{"grant_type": {oauth.GrantRefresh}, "refresh_token": first["refresh_token"]}
	if len(scopes) > 0 {
		second.Set("scope", strings.Join(scopes, " "))
	}
	return second
}

// IsDefaultScope reports whether scope is Entra's .default. Entra lists what it stood for among the granted scopes,
// and refuses a request that has both.
func IsDefaultScope(scope string) bool { return strings.HasSuffix(scope, "/.default") }

// refreshScopes returns the scopes that a refresh may name: those that were granted (RFC 6749 §6).
func refreshScopes(asked, granted []string) []string {
	if len(granted) == 0 || slices.ContainsFunc(asked, IsDefaultScope) {
		return asked
	}
	// It never lists offline_access, yet renews the refresh token only for a request that has it.
	if slices.Contains(asked, policy.OfflineAccess) {
		return policy.Union(granted, policy.OfflineAccess)
	}
	return granted
}
