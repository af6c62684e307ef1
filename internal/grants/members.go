package grants

import (
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/store"
)

// membersOf returns caller's Members and MembersToAllow at server. client is that of caller's token.
func (c *Checker) membersOf(
	caller *resource.Caller, active *Active, client *store.Client, server *policy.Server,
) (members, toAllow []string) {
	// Only a login can be sent back to the consent page. Any other grant does without a member that needs consent.
	grant := active.Grant
	isLogin := active.User != nil && grant.Personal == nil && !grant.Asserted && !active.isDelegated()
	for _, m := range server.Members {
		lacksProof := m.Server.RequireDPoP && caller.DPoPKey == ""
		if lacksProof || grant.LeavesOut(server, m) || !server.AllowsMember(caller.Who, m) {
			continue
		}
		if !c.mayUseMember(active, client, m.Server) {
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

// mayUseMember reports whether client, or the personal token, could have been given member's own URL.
func (c *Checker) mayUseMember(active *Active, client *store.Client, member *policy.Server) bool {
	if token := active.Grant.Personal; token != nil {
		if WhyUnusable(c.servers.Config(), member, token, active.Who()) != nil {
			return false
		}
		if active.User != nil { // such a token has no client
			return true
		}
	}
	return c.servers.ClientMayUse(client, member, false)
}
