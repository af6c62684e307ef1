package rulecheck

import (
	"maps"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/policy"
)

// checkApprovers warns of calls that would wait for an approval which nobody could give.
func (c *checker) checkApprovers(key string, approval policy.Approval) {
	others := policy.Filter(approval.By, func(entry string) bool { return entry != policy.Self })
	callers := c.callersOf(approval.Tools)
	if slices.Contains(approval.By, policy.Self) {
		machines := policy.Filter(callers, isMachine)
		if len(inclusions(others)) == 0 && len(machines) > 0 {
			c.warn(key, "nobody can approve the calls of %s, since a machine cannot sign in; name a person beside %s",
				someOf(machines), policy.Self)
		}
		return
	}

	approvers, isKnown := c.approversAmong(others)
	switch {
	case isKnown && len(approvers) == 0:
		c.warn(key, "names nobody who can sign in, so no call of %s can be approved; name a person",
			policy.DescribeList(approval.Tools))
	case isKnown && len(approvers) == 1 && slices.Equal(callers, []string{"user:" + approvers[0]}):
		c.warn(key, "names only %s, who alone may call %s, and nobody approves their own call; "+
			"name a second person, or %s", approvers[0], policy.DescribeList(approval.Tools), policy.Self)
	}
}

// checkSharedApprovals warns of tools that several entries under approve name, if nobody satisfies them all.
func (c *checker) checkSharedApprovals() {
	toolsByApprovers := map[string][]string{}
	for _, tool := range c.tools {
		entries := slices.DeleteFunc(slices.Clone(c.server.Approvals), func(a policy.Approval) bool {
			return !c.server.MayNameTool(a.Tools, tool)
		})
		if len(entries) > 1 {
			described := c.server.DescribeApprovers(tool)
			toolsByApprovers[described] = append(toolsByApprovers[described], tool)
		}
	}
	for _, described := range slices.Sorted(maps.Keys(toolsByApprovers)) {
		tools := toolsByApprovers[described]
		if c.people != nil && c.people.hasNoApprover(c.server, tools[0]) {
			c.warn("approve", "several entries name %s, and each counts, so a call needs %s; no user is all that, "+
				"so exclude the tool from all entries but one", someOf(tools), described)
		}
	}
}

// hasNoApprover reports whether no user may approve a call of the tool, and it is not too early to say so.
func (p *People) hasNoApprover(server *policy.Server, tool string) bool {
	for _, approval := range server.Approvals {
		if server.MayNameTool(approval.Tools, tool) && slices.ContainsFunc(approval.By, p.isTooEarlyFor) {
			return false
		}
	}
	return !slices.ContainsFunc(p.users, func(u user) bool {
		return u.canSignIn && (server.MayApproveOthers(u.Who, tool) || server.MayApproveOwn(u.Who, tool))
	})
}

func isMachine(selector string) bool { return strings.HasPrefix(selector, "client:") }

// approversAmong returns the names of the users whom selectors name and who can sign in, if that can be told.
func (c *checker) approversAmong(selectors []string) (names []string, isKnown bool) {
	persons := inclusions(selectors)
	mayNameNewcomer := func(selector string) bool { return len(c.people.providersOf(selector)) > 0 }
	if c.people == nil || slices.ContainsFunc(persons, c.people.isTooEarlyFor) {
		for _, selector := range persons {
			name, isUser := strings.CutPrefix(selector, "user:")
			if !isUser {
				return nil, false
			}
			names = append(names, name)
		}
		return names, true
	}
	for _, u := range c.people.users {
		if u.canSignIn && u.Matches(selectors) {
			names = append(names, u.User)
		}
	}
	// An approver may be somebody who has not signed in yet. checkSelectors says so in its own words.
	return names, !slices.ContainsFunc(persons, mayNameNewcomer)
}

// callersOf returns the selectors of the rules that give a tool which a restricting list names.
// While the tools are unknown, it can tell only for a list of plain names.
func (c *checker) callersOf(entries []string) (selectors []string) {
	restricted := c.named(entries, c.server.MayNameTool)
	if len(c.tools) == 0 {
		restricted = inclusions(entries)
		namesScope := func(rule policy.Rule) bool { return slices.ContainsFunc(rule.Tools, c.isScope) }
		if slices.ContainsFunc(restricted, c.standsForSeveral) || slices.ContainsFunc(c.server.Rules, namesScope) {
			return nil
		}
	}
	for _, rule := range c.server.Rules {
		gives := func(tool string) bool { return c.server.NamesTool(rule.Tools, tool) }
		if slices.ContainsFunc(restricted, gives) {
			selectors = policy.Union(selectors, inclusions(rule.Who)...)
		}
	}
	return selectors
}
