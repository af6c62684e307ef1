package rulecheck

import (
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/policy"
)

// This file checks a merge's lists, which name tools and prompts by their merged names and can only narrow.

// isMembersScope reports whether a named scope is a merge's PREFIX_*, which the operator has not written.
func (c *checker) isMembersScope(name string) bool {
	return slices.ContainsFunc(c.server.Members, func(m *policy.Member) bool { return m.AllToolsScope() == name })
}

// mayNameUnknownTool reports whether an entry could name a tool of a member whose tools are not known.
func (c *checker) mayNameUnknownTool(entry string) bool {
	name, _ := policy.Exclusion(entry)
	patterns := append(inclusions(c.server.NamedScopes[name]), name)
	if name == policy.AllTools || name == policy.ReadTools {
		patterns = []string{"*"}
	}
	return slices.ContainsFunc(c.server.Members, func(m *policy.Member) bool {
		return len(m.Server.Catalog.Tools()) == 0 && slices.ContainsFunc(patterns, m.MayMatchPattern)
	})
}

// checkPrefix warns of a pattern that no merged name can match. It returns whether it has warned.
func (c *checker) checkPrefix(key, entry string) (warned bool) {
	pattern, _ := policy.Exclusion(entry)
	mayMatch := func(m *policy.Member) bool { return m.MayMatchPattern(pattern) }
	if !c.server.IsMerge() || hasScopePrefix(pattern) || slices.ContainsFunc(c.server.Members, mayMatch) {
		return false
	}
	c.warn(key, "%q begins with no member's prefix%s; %s",
		entry, consequence(entry, "nothing"), c.adviceOnPrefix(entry))
	return true
}

func (c *checker) adviceOnPrefix(entry string) string {
	pattern, _ := policy.Exclusion(entry)
	var prefixes, fitting []string
	for _, m := range c.server.Members {
		prefixes = append(prefixes, m.Prefix+"_")
		if merged, _ := m.MergedName(policy.Tools, pattern); c.matchesTool(merged, policy.MatchList) {
			fitting = append(fitting, merged)
		}
	}
	switch len(fitting) {
	case 0:
		return "a merge's names begin with one of " + someOf(prefixes)
	case 1:
		return didYouMean(entry, fitting[0])
	}
	return didYouMean(entry, "*_"+pattern)
}

// newNameOf returns what a merge calls the tool that would have this name but for rename, or "".
func (c *checker) newNameOf(name string) string {
	for _, m := range c.server.Members {
		if own, ok := strings.CutPrefix(name, m.Prefix+"_"); ok {
			return m.Renamed[own]
		}
	}
	return ""
}

// checkMergedURI warns of a pattern for a URI as the merge's clients see it, which no rule is matched against.
func (c *checker) checkMergedURI(key, pattern string) {
	if m, own := c.server.MemberOf(policy.ResourceURIs, pattern); m != nil && !strings.HasPrefix(pattern, "ui://") {
		c.warn(key, "%q matches no resource: a merge's rules name a resource by the member's own URI; %s",
			pattern, didYouMean(pattern, own))
	}
}

// checkMembersGive warns of each entry of a merge's rule whose tools the members give to none of its callers.
func (c *checker) checkMembersGive(key string, rule policy.Rule) {
	if !c.server.IsMerge() {
		return
	}
	isGiven := func(tool string) bool { return c.memberGives(rule.Who, tool) }
	for _, entry := range inclusions(rule.Tools) {
		tools := c.named(alone(entry, rule.Tools), c.server.NamesTool)
		if len(tools) == 0 || c.mayNameUnknownTool(entry) || slices.ContainsFunc(tools, isGiven) {
			continue
		}
		var members []string
		for _, tool := range tools {
			member, _ := c.server.Home(tool)
			members = policy.Union(members, member.Name)
		}
		c.warn(key, "%q gives nothing, since the members' own rules allow none of it to these callers; "+
			"a merge can only narrow, so allow it in %s too", entry, someOf(members))
	}
}

// memberGives reports whether a tool's member may give it to somebody in who.
func (c *checker) memberGives(who []string, tool string) bool {
	member, own := c.server.Home(tool)
	return member.Rules == nil || slices.ContainsFunc(member.Rules, func(r policy.Rule) bool {
		return member.NamesTool(r.Tools, own) && c.mayShareCaller(who, r.Who)
	})
}

// mayShareCaller reports whether somebody could be in both lists: by the users that there are, if those are known.
func (c *checker) mayShareCaller(a, b []string) bool {
	if c.people != nil && c.people.knowsAllOf(a) {
		return slices.ContainsFunc(c.people.users, func(u user) bool { return u.Matches(a) && u.Matches(b) })
	}
	return slices.ContainsFunc(inclusions(a), func(one string) bool {
		return slices.ContainsFunc(inclusions(b), func(other string) bool {
			return other == "*" || mayOverlap(one, other)
		})
	})
}

// knowsAllOf reports whether selectors name some users, and nobody who could be missing from the store.
func (p *People) knowsAllOf(selectors []string) bool {
	mayNameOthers := func(selector string) bool {
		return selector == "*" || isMachine(selector) || len(p.providersOf(selector)) > 0
	}
	return !slices.ContainsFunc(inclusions(selectors), mayNameOthers) &&
		slices.ContainsFunc(p.users, func(u user) bool { return u.Matches(selectors) })
}
