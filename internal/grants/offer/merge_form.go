package offer

import (
	"net/url"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

// This file reads what a form says about a merge. The members may have changed since the page was shown. So the page
// has a hidden field for each, and only a member that is still as it was shown counts as agreed to.

// maxGoneMembers bounds what forms can make a grant store about members that the merge no longer has.
const maxGoneMembers = 64

// shownMember is the hidden field member.
type shownMember struct {
	merge, prefix, name string
	settings            string // a fingerprint of its URL, and of what it uses of the user's
}

func showing(merge *policy.Server, m *policy.Member) shownMember {
	settings := []string{"url=" + m.Server.Resource, "forward=" + m.Server.ForwardTokenProvider}
	if m.Server.NeedsLink {
		settings = append(settings, "link")
	}
	fingerprint := oauth.ScopeFingerprint(strings.Join(settings, " "))
	return shownMember{merge: merge.Name, prefix: m.Prefix, name: m.Server.Name, settings: fingerprint}
}

func (s shownMember) String() string {
	return strings.Join([]string{s.merge, s.prefix, s.name, s.settings}, " ")
}

// mergeForm is a form as far as it concerns one merge.
type mergeForm struct {
	merge   *policy.Server
	shown   []shownMember
	leftOut []store.MemberChoice
}

func (o Offer) readMergeForm(merge *policy.Server, form url.Values) mergeForm {
	f := mergeForm{merge: merge}
	for _, field := range form["member"] {
		words := strings.Fields(field)
		if len(words) == 4 && words[0] == merge.Name && config.IsPrefix(words[1]) && isServerName(words[2]) {
			shown := shownMember{merge: words[0], prefix: words[1], name: words[2], settings: words[3]}
			f.shown = append(f.shown, shown)
		}
	}
	prefixes := merge.ParseTokenScope(strings.Join(form["leave_out"], " "), o.serversAsked)
	for _, m := range merge.Members {
		if slices.Contains(prefixes, m.Prefix) {
			f.leaveOut(m.Prefix, m.Server.Name, m.Server.Resource)
		}
	}
	for _, shown := range f.shown {
		if slices.Contains(prefixes, shown.prefix) {
			f.leaveOut(shown.prefix, shown.name, "")
		}
	}
	// What the user left out before stays out, unless the page gave them the choice again.
	if previous := o.previous(merge); previous != nil {
		for _, choice := range previous.Members {
			if choice.LeftOut && choice.Merge == merge.Resource && !f.showed(choice) {
				f.leaveOut(choice.Prefix, choice.Name, choice.Resource)
			}
		}
	}
	return f
}

func isServerName(name string) bool { return config.CheckServerName(name) == nil }

func (f *mergeForm) leaveOut(prefix, name, resource string) {
	isSame := func(c store.MemberChoice) bool { return c.Prefix == prefix && c.Name == name }
	isFull := len(f.leftOut) >= len(f.merge.Members)+maxGoneMembers
	if isFull || slices.ContainsFunc(f.leftOut, isSame) {
		return
	}
	choice := store.MemberChoice{Merge: f.merge.Resource, Prefix: prefix, Name: name, Resource: resource, LeftOut: true}
	f.leftOut = append(f.leftOut, choice)
}

// showed reports whether the page showed the member that an earlier choice is about.
func (f *mergeForm) showed(choice store.MemberChoice) bool {
	return slices.ContainsFunc(f.merge.Members, func(m *policy.Member) bool {
		return choice.MayBeAbout(m) && f.wasShown(m)
	})
}

func (f *mergeForm) wasShown(m *policy.Member) bool {
	return slices.Contains(f.shown, showing(f.merge, m))
}

func (f *mergeForm) isLeftOut(m *policy.Member) bool {
	return slices.ContainsFunc(f.leftOut, func(c store.MemberChoice) bool { return c.MayBeAbout(m) })
}

// choices returns what the grant is to record about the members.
func (f *mergeForm) choices() []store.MemberChoice {
	choices := slices.Clone(f.leftOut)
	for _, m := range f.merge.Members {
		if m.NeedsOwnConsent() && f.wasShown(m) && !f.isLeftOut(m) {
			choices = append(choices, store.AgreeTo(f.merge, m))
		}
	}
	return choices
}

// chosenOfMerge returns the scopes that a form allows on a merge. With every tool ticked, apart from those of members
// that are left out, they are the scopes that were asked for. Otherwise they are what is ticked, and a member whose
// tools are all ticked keeps what was asked of it alone.
func (o Offer) chosenOfMerge(merge *policy.Server, asked []string, form url.Values) []string {
	f := o.readMergeForm(merge, form)
	included := slices.DeleteFunc(slices.Clone(merge.Members), f.isLeftOut)
	if len(included) == 0 {
		return nil
	}
	ticked := o.ticked(merge, form)
	tickedShared := policy.Filter(ticked, func(scope string) bool { return isShared(merge, scope) })
	allSharedTicked := slices.Contains(form["offered"], offerFingerprint(merge.Name, merge, asked, tickedShared))
	anyToolTicked := len(tickedShared) > 0

	var chosen, fullyTicked []string // fullyTicked holds prefixes
	for _, m := range included {
		own := policy.Filter(ticked, func(scope string) bool { return merge.MemberOfScope(scope) == m })
		anyToolTicked = anyToolTicked || len(own) > 0
		isAll, keeps := matchOffered(form, offerFingerprint(memberLabel(merge, m), merge, asked, own))
		if isAll {
			fullyTicked = append(fullyTicked, m.Prefix)
		}
		if isAll && len(own) > 0 {
			chosen = append(chosen, asShown(merge, askedOfMember(merge, m, asked), own, keeps)...)
		}
		chosen = append(chosen, own...)
	}
	hasUntickedTool := slices.ContainsFunc(f.shown, func(shown shownMember) bool {
		isLeftOut := slices.ContainsFunc(f.leftOut, func(c store.MemberChoice) bool { return c.Prefix == shown.prefix })
		return !isLeftOut && !slices.Contains(fullyTicked, shown.prefix)
	})
	if anyToolTicked && allSharedTicked && !hasUntickedTool && len(f.shown) > 0 {
		return policy.Filter(asked, func(scope string) bool {
			if merge.MemberOfScope(scope) != nil {
				return slices.Contains(chosen, scope)
			}
			return isForTools(scope) || slices.Contains(ticked, scope)
		})
	}

	// A shared scope would bring back the tools that were unticked.
	for _, scope := range ticked {
		if merge.MemberOfScope(scope) == nil && !isShared(merge, scope) {
			chosen = append(chosen, scope)
		}
	}
	return withoutCovered(merge, o.withinRequest(merge, asked, policy.Union(nil, chosen...)))
}

// withoutCovered drops the scopes of single tools whose member's PREFIX_* is among scopes.
func withoutCovered(merge *policy.Server, scopes []string) []string {
	sets := policy.Filter(scopes, merge.IsToolSet)
	return policy.Filter(scopes, func(scope string) bool {
		m := merge.MemberOfScope(scope)
		return m == nil || scope == m.AllToolsScope() || !slices.Contains(sets, m.AllToolsScope())
	})
}
