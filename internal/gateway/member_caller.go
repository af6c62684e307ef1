package gateway

import (
	"context"
	"fmt"
	"slices"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
)

// This file says whether a member admits a merge's caller, and who that caller is at the member.

// errLeftMerge ends a member's requests and processes, while the caller's token is still good at the merge.
var errLeftMerge = fmt.Errorf("%w: %w", resource.ErrInvalidToken, backend.ErrNotAdmitted)

// admits reports whether m exists for c, who is the merge's caller.
func (m *member) admits(c *resource.Caller) bool { return m.whyClosedTo(c) == "" }

// needsNewToken reports whether c has a personal token without m, where a client would be sent to ask for consent.
func (m *member) needsNewToken(c *resource.Caller) bool {
	return c.Personal && c.Machine == "" && m.names.NeedsOwnConsent() &&
		!slices.Contains(c.Members, m.server.resource) && m.merge.protected.Server.AllowsMember(c.Who, m.names)
}

func (m *member) needsConsent(c *resource.Caller) bool {
	return slices.Contains(c.MembersToAllow, m.server.resource)
}

// whyClosedTo tells the operator why m is closed to c, whatever its user may consent to. If it is not, it returns "".
func (m *member) whyClosedTo(c *resource.Caller) string {
	rules := m.names.Server
	switch {
	case rules.RequireDPoP && c.DPoPKey == "":
		return "this member takes only tokens that are bound to a key with DPoP"
	case !rules.AllowsCaller(c.Who):
		return "no rule of this member names this caller"
	case !m.merge.protected.Server.AllowsMember(c.Who, m.names):
		return "the merge's rules leave this caller nothing of this member"
	case !slices.Contains(c.Members, rules.Resource):
		reason := "its user has left this member out, or its client may not use it"
		if rules.RequireDPoP {
			reason += ", or its login began without DPoP"
		}
		return reason
	case !m.isWithinMaximum(c.MaxScopes):
		return "the client's maximum scopes cover nothing of this member"
	}
	return ""
}

func (m *member) isWithinMaximum(maxScopes []string) bool {
	if len(maxScopes) == 0 {
		return true
	}
	// Only a user's own listing can tell whether a named scope covers one of their tools.
	isNamed := func(scope string) bool { return m.merge.config.Scopes[scope] != nil }
	if m.server.users != nil && slices.ContainsFunc(maxScopes, isNamed) {
		return true
	}
	atMember := m.merge.protected.Server.ScopesAtMember(m.names, maxScopes, "")
	return !slices.ContainsFunc(atMember, policy.IsPacked) // the one scope that covers nothing is a packed one
}

// cachedCaller is a caller at a member. The gateway keeps a signed assertion for each *resource.Caller.
type cachedCaller struct {
	caller          *resource.Caller
	toolsGeneration int64 // of the catalog from which its scopes were made
}

// callerFor returns the merge's caller c as m is to know it, and the same pointer for as long as that is the same.
// A scope that the operator has named does not yet cover the tools of a linked account; see callerForTool.
func (m *member) callerFor(c *resource.Caller) *resource.Caller {
	generation := m.server.backend.tools.watcher.Generation()
	cached, ok := m.callers.GetIfPresent(c)
	if ok && cached.toolsGeneration == generation {
		return cached.caller
	}
	own := m.newCaller(c, "")
	if ok && hasSameScopes(own, cached.caller) {
		own = cached.caller
	}
	m.callers.Set(c, cachedCaller{caller: own, toolsGeneration: generation})
	return own
}

// callerForTool is callerFor for the call of a tool, which a named scope may cover although it is not in the catalog.
func (m *member) callerForTool(c *resource.Caller, tool string) *resource.Caller {
	usual := m.callerFor(c)
	if _, isListed := m.names.Server.Catalog.Tool(tool); isListed || len(m.merge.config.Scopes) == 0 {
		return usual
	}
	own := m.newCaller(c, tool)
	if hasSameScopes(own, usual) {
		return usual
	}
	return own
}

func hasSameScopes(a, b *resource.Caller) bool {
	return slices.Equal(a.Scopes, b.Scopes) && slices.Equal(a.MaxScopes, b.MaxScopes)
}

func (m *member) newCaller(c *resource.Caller, tool string) *resource.Caller {
	merge := m.merge.protected.Server
	own := *c
	own.Scopes = merge.ScopesAtMember(m.names, c.Scopes, tool)
	own.MaxScopes = merge.ScopesAtMember(m.names, c.MaxScopes, tool)
	own.Members = nil
	own.MembersToAllow = nil
	own.Via = &resource.Via{Resource: merge.Resource, Caller: c}
	return &own
}

// takesRequests reports whether m, which may be nil, takes requests of the merge's caller c.
func (m *member) takesRequests(c *resource.Caller) bool {
	return m != nil && m.admits(c) && !m.needsConsent(c)
}

// recheckAtMerge is recheck for a caller who has come through a merge, and whose grant is for that.
func (s *server) recheckAtMerge(ctx context.Context, caller *resource.Caller) (*resource.Caller, error) {
	m := s.memberIn(caller.Via.Resource)
	if m == nil {
		return nil, errLeftMerge
	}
	atMerge, err := m.merge.recheck(ctx, caller.Via.Caller)
	if err != nil {
		return nil, err
	}
	if !m.takesRequests(atMerge) {
		return nil, errLeftMerge
	}
	return m.newCaller(atMerge, ""), nil
}

// verifyAtMerge is Verify for a request that has come through a merge, and has waited.
func (x *exchange) verifyAtMerge() (*resource.Caller, error) {
	m := x.via.member
	atMerge, err := m.merge.Grants.Verify(x.HTTP.Context(), x.Token, m.merge.resource)
	if err != nil {
		return nil, err
	}
	if !m.takesRequests(atMerge) {
		return nil, errLeftMerge
	}
	return m.callerForTool(atMerge, x.Call.Name.Value), nil
}
