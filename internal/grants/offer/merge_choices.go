package offer

import (
	"slices"

	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/web"
)

// This file makes the checkboxes of a merge: a group for each member, and one for what concerns them all.

// mergeChoices is serverChoices for a merge.
func (o Offer) mergeChoices(merge *policy.Server, asked, grantedBefore []string) web.ServerChoices {
	view := web.ServerChoices{Target: web.Target{Name: merge.Name, URL: merge.Resource}}
	var withNews, others []web.MemberChoices
	for _, m := range merge.Members {
		member := o.memberChoices(merge, m, asked, grantedBefore)
		if member.HasNews() {
			withNews = append(withNews, member)
		} else {
			others = append(others, member)
		}
	}
	view.Members = append(withNews, others...)

	// Where a member's tools are not known, no other checkbox stands for what a shared scope gives there.
	var choices []web.Choice
	if slices.ContainsFunc(merge.Members, hasNoTools) {
		for _, scope := range policy.Filter(asked, func(scope string) bool { return isShared(merge, scope) }) {
			choice := umbrellaChoice(scope)
			choice.Description = "This holds only if you leave every tool ticked, and not with Pick."
			choices = append(choices, choice)
		}
	}
	view.Offered = offerFingerprint(merge.Name, merge, asked, scopesOf(choices))
	for _, scope := range asked {
		if !isForTools(scope) {
			choices = append(choices, umbrellaChoice(scope))
		}
		view.Open = view.Open || isShared(merge, scope) || scope == policy.AllTools
		view.LaterMembers = view.Open || view.LaterMembers || !isForTools(scope)
	}
	view.Choices = o.newFirst(merge, choices, grantedBefore)
	return view
}

func hasNoTools(m *policy.Member) bool { return len(m.Server.Catalog.Tools()) == 0 }

// isShared reports whether scope gives some of the tools of any member, as mcp:tools:read does.
func isShared(merge *policy.Server, scope string) bool {
	return merge.IsToolSet(scope) && scope != policy.AllTools && merge.MemberOfScope(scope) == nil
}

// askedOfMember returns the scopes of asked that are m's alone. A request for all tools is one for all of m's.
func askedOfMember(merge *policy.Server, m *policy.Member, asked []string) []string {
	own := policy.Filter(asked, func(scope string) bool { return merge.MemberOfScope(scope) == m })
	if slices.Contains(asked, policy.AllTools) {
		return policy.Union(own, m.AllToolsScope())
	}
	return own
}

// memberLabel keeps the fingerprint of one member's checkboxes apart from another's.
func memberLabel(merge *policy.Server, m *policy.Member) string { return merge.Name + "/" + m.Prefix }

func (o Offer) memberChoices(merge *policy.Server, m *policy.Member, asked, grantedBefore []string) web.MemberChoices {
	view := web.MemberChoices{
		LeaveOut:  merge.QualifyScope(m.Prefix, o.serversAsked),
		Shown:     showing(merge, m).String(),
		NeedsDPoP: m.Server.RequireDPoP,
	}
	view.Target = web.Target{Name: m.Server.Name, URL: m.Server.Resource}
	view.UsesLink = m.Server.NeedsLink
	if o.forwardsTo(m.Server) {
		view.Forwards = o.provider
	}
	if previous := o.previous(merge); previous != nil {
		view.LeftOut = previous.LeavesOut(merge, m)
		view.New = !view.LeftOut && previous.LacksConsentTo(merge, m)
	}

	own := askedOfMember(merge, m, asked)
	shared := policy.Filter(asked, func(scope string) bool { return isShared(merge, scope) })
	view.HasUnknownTools = len(shared) > 0 && hasNoTools(m)
	alone := merge.KeepMembers(func(other *policy.Member) bool { return other == m })
	choices := o.listedChoices(alone, policy.Union(own, shared...))
	if slices.Contains(own, m.AllToolsScope()) && m.Server.AllowsAny(o.who, policy.Tools) {
		view.Open = len(choices) > 0 && !hasNoTools(m)
		if !view.Open {
			choice := umbrellaChoice(policy.AllTools)
			choice.Scope = m.AllToolsScope()
			choices = append(choices, choice)
		}
	}
	view.Offered = offerFingerprint(memberLabel(merge, m), merge, asked, scopesOf(choices)) +
		blockedSuffix(merge, own, grantedBefore)
	view.Choices = o.newFirst(merge, choices, grantedBefore)
	return view
}
