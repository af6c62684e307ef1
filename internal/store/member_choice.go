package store

import (
	"slices"

	"github.com/usher-mcp/usher/internal/policy"
)

// MemberChoice is what a user decided about one member of a merge: to leave it out, or to agree to what it uses of
// theirs. Other members have none. The JSON names are the stored format.
type MemberChoice struct {
	Merge    string `json:"merge"` // its resource
	Prefix   string `json:"prefix"`
	Name     string `json:"name"`
	Resource string `json:"resource,omitempty"`

	LeftOut bool   `json:"left_out,omitempty"`
	Link    bool   `json:"link,omitempty"`    // the user agreed to its user_auth
	Forward string `json:"forward,omitempty"` // the provider of the forward_token that they agreed to
}

// AgreeTo returns the choice that agrees to m as it is now.
func AgreeTo(merge *policy.Server, m *policy.Member) MemberChoice {
	return MemberChoice{
		Merge:    merge.Resource,
		Prefix:   m.Prefix,
		Name:     m.Server.Name,
		Resource: m.Server.Resource,
		Link:     m.Server.NeedsLink,
		Forward:  m.Server.ForwardTokenProvider,
	}
}

// MayBeAbout reports whether m could be c's member. Any one of its prefix, name and URL is enough, so that a member
// that was left out does not come back by being renamed.
func (c MemberChoice) MayBeAbout(m *policy.Member) bool {
	return c.Prefix == m.Prefix || c.Name == m.Server.Name || c.Resource == m.Server.Resource
}

// LeavesOut reports whether the user has left m out of merge.
func (a *Authorization) LeavesOut(merge *policy.Server, m *policy.Member) bool {
	return slices.ContainsFunc(a.Members, func(c MemberChoice) bool {
		return c.LeftOut && c.Merge == merge.Resource && c.MayBeAbout(m)
	})
}

// LeftOut returns the names that the members which the user left out had at that time.
func (a *Authorization) LeftOut() (names []string) {
	for _, c := range a.Members {
		if c.LeftOut {
			names = policy.Union(names, c.Name)
		}
	}
	return names
}

// LacksConsentTo reports whether m has a user_auth or a forward_token that g's user has not agreed to.
func (g *Grant) LacksConsentTo(merge *policy.Server, m *policy.Member) bool {
	if !m.NeedsOwnConsent() {
		return false
	}
	now := AgreeTo(merge, m)
	// The operator's command may not know the URL with which Usher will run.
	byOperator := g.Personal != nil && g.Personal.ByOperator
	return !slices.ContainsFunc(g.Members, func(c MemberChoice) bool {
		sameMember := c.Merge == now.Merge && c.Name == now.Name && (c.Resource == now.Resource || byOperator)
		return sameMember && !c.LeftOut && (c.Link || !now.Link) && (c.Forward == now.Forward || now.Forward == "")
	})
}
