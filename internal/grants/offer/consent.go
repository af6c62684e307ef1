package offer

import (
	"net/url"
	"slices"

	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/web"
)

// Consent is what a user has allowed of an Offer. Its fields are those of store.Authorization.
type Consent struct {
	Access   []policy.Access
	Members  []store.MemberChoice
	Forwards []string
	ReadOnly bool
}

// Apply returns asked with c in the place of what the client asked for.
func (c Consent) Apply(asked store.Authorization) store.Authorization {
	asked.Access = c.Access
	asked.Members = c.Members
	asked.Forwards = c.Forwards
	asked.ReadOnly = c.ReadOnly
	return asked
}

// Consent returns what the page's form allows. Without any Access, that is a denial.
func (o Offer) Consent(form url.Values) Consent {
	access := o.Chosen(form)
	var members []store.MemberChoice
	for _, server := range o.Servers.InAccess(access) {
		if server.IsMerge() {
			f := o.readMergeForm(server, form)
			members = append(members, f.choices()...)
		}
	}
	consent := o.consentTo(access, members)
	consent.ReadOnly = LevelOf(form) == web.ReadOnly
	return consent
}

func (o Offer) consentTo(access []policy.Access, members []store.MemberChoice) Consent {
	o.Access = access
	forwards := o.Forwards()
	for _, choice := range members {
		if choice.Forward != "" && choice.Forward == o.provider {
			forwards = policy.Union(forwards, choice.Resource)
		}
	}
	return Consent{Access: access, Members: members, Forwards: forwards}
}

// HasMerge reports whether one of the servers that are offered is a merge.
func (o Offer) HasMerge() bool {
	return slices.ContainsFunc(o.Servers.InAccess(o.Access), (*policy.Server).IsMerge)
}

// After returns o for a user who has these grants to the same application, newest first.
// The members that they left out of a merge start as left out again.
func (o Offer) After(earlier []*store.Grant) Offer {
	o.earlier = earlier
	return o
}

// previous returns the user's latest grant for merge, or nil.
func (o Offer) previous(merge *policy.Server) *store.Grant {
	return latestOn(o.earlier, merge.Resource)
}

// latestOn returns the first of grants that has scopes on resource, or nil.
func latestOn(grants []*store.Grant, resource string) *store.Grant {
	for _, grant := range grants {
		if policy.ScopesOn(grant.Access, resource) != nil {
			return grant
		}
	}
	return nil
}

// SettlesMembers reports whether grant is the user's latest word on each merge of o, and leaves no member to ask about.
func (o Offer) SettlesMembers(grant *store.Grant) bool {
	for _, server := range o.Servers.InAccess(o.Access) {
		if !server.IsMerge() {
			continue
		}
		isUnsettled := func(m *policy.Member) bool {
			return !grant.LeavesOut(server, m) && grant.LacksConsentTo(server, m)
		}
		previous := o.previous(server)
		if previous == nil || previous.ID != grant.ID || slices.ContainsFunc(server.Members, isUnsettled) {
			return false
		}
	}
	return true
}

// Remembered returns the consent to all of o, with the members as the user last chose them. See SettlesMembers.
func (o Offer) Remembered() Consent {
	var members []store.MemberChoice
	for _, server := range o.Servers.InAccess(o.Access) {
		previous := o.previous(server)
		if previous == nil {
			continue
		}
		for _, choice := range previous.Members {
			if choice.Merge == server.Resource {
				members = append(members, choice)
			}
		}
	}
	return o.consentTo(o.Access, members)
}
