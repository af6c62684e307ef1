package grants

import (
	"slices"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/servers"
	"github.com/usher-mcp/usher/internal/store"
)

// MembersOf returns the resources of the members of server that a token of active may use, and those of them that need
// a new consent first. client is the token's, and dpopKey is the key that the token is bound to, if any.
func MembersOf(
	registry *servers.Registry, server *policy.Server, active *Active, client *store.Client, dpopKey string,
) (members, toAllow []string) {
	// Only a login can be sent back to the consent page. Any other grant does without a member that needs consent.
	grant := active.Grant
	isLogin := active.User != nil && grant.Personal == nil && !grant.Asserted && !active.isDelegated()
	for _, m := range server.Members {
		lacksProof := m.Server.RequireDPoP && !isClientsKey(active, client, dpopKey)
		if lacksProof || grant.LeavesOut(server, m) || !server.AllowsMember(active.Who(), m) {
			continue
		}
		if !mayUseMember(registry, active, client, m.Server) {
			continue
		}
		// The user agreed for the grant's own client, and not for one that acts on its behalf.
		lacksConsent := grant.LacksConsentTo(server, m) || (m.NeedsOwnConsent() && active.isDelegated())
		if lacksConsent && !isLogin {
			continue
		}
		members = append(members, m.Server.Resource)
		if lacksConsent {
			toAllow = append(toAllow, m.Server.Resource)
		}
	}
	return members, toAllow
}

// isClientsKey reports whether only client can have had a token bound to key. A merge issues bearer tokens even if a
// member has require_dpop. Whoever steals one of a public client's can trade it, in a refresh or an exchange, for a
// token that is bound to their own key.
func isClientsKey(active *Active, client *store.Client, key string) bool {
	switch {
	case key == "":
		return false
	case !client.Public():
		return true
	case active.User == nil: // a workload, which has no refresh token
		return !slices.Contains(client.GrantTypes, oauth.GrantExchange)
	}
	return key == active.Grant.DPoPKey && !active.Grant.BoundLater
}

// mayUseMember reports whether client, or the personal token, could have been given member's own URL.
func mayUseMember(registry *servers.Registry, active *Active, client *store.Client, member *policy.Server) bool {
	if token := active.Grant.Personal; token != nil {
		if WhyUnusable(registry.Config(), member, token, active.Who()) != nil {
			return false
		}
		if active.User != nil { // such a token has no client
			return true
		}
	}
	return registry.ClientMayUse(client, member, false)
}
