package rulecheck

import (
	"maps"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/policy"
)

// A caller gets what any rule gives, so a wider rule makes a condition void. But a rule that frees some of its
// callers or tools from a condition, as "eng may use everything, and everyone may read under /public" does, is how an
// exception is written. So a rule counts as wider only if it covers one of the entries in who entirely, and is no mere
// part of one of the entries in tools.

// checkWiderRules warns of each rule that makes conditions of the rule with this index void.
func (c *checker) checkWiderRules(key string, index int) {
	rule := c.server.Rules[index]
	for i, other := range c.server.Rules {
		void := loosenedArguments(rule, other)
		if len(void) == 0 {
			continue
		}
		callers := c.coveredCallers(rule.Who, other.Who)
		tools := c.coveredTools(rule, other)
		if len(callers) == 0 || len(tools) == 0 {
			continue
		}
		c.warn(key, "the wider rule %d (%s) makes the condition on %s void; when %s calls %s, either rule is enough, "+
			"so exclude them there with !, or put the condition there too",
			i+1, item("allow", i), someOf(void), strings.Join(callers, " or "), someOf(tools))
	}
}

// loosenedArguments returns the arguments of which other demands less than rule does.
// It returns none if other refuses some call that rule allows, since it is then an alternative.
func loosenedArguments(rule, other policy.Rule) (paths []string) {
	for path, demand := range other.Arguments {
		own, has := rule.Arguments[path]
		if !has || !implies(own, demand) {
			return nil
		}
	}
	for _, path := range slices.Sorted(maps.Keys(rule.Arguments)) {
		demand, has := other.Arguments[path]
		if !has || !implies(demand, rule.Arguments[path]) {
			paths = append(paths, path)
		}
	}
	return paths
}

// implies reports whether whatever meets the condition a plainly meets b too.
func implies(a, b policy.Condition) bool {
	switch {
	case a.Absent || b.Absent:
		return a.Absent && b.Absent
	case a.Values != nil:
		// Taken as text, a pattern matches another only if a star there stands for each of its own.
		return !slices.ContainsFunc(a.Values, func(v policy.Value) bool {
			return !b.Allows(v) && !slices.Contains(b.Values, v)
		})
	case b.Values != nil:
		return false
	}
	isAboveMin := b.Min == "" || (a.Min != "" && a.Min.Compare(b.Min) >= 0)
	isBelowMax := b.Max == "" || (a.Max != "" && a.Max.Compare(b.Max) <= 0)
	return isAboveMin && isBelowMax
}

// coveredCallers describes each entry of who whose callers wider names too, all of them.
func (c *checker) coveredCallers(who, wider []string) (covered []string) {
	for _, selector := range inclusions(who) {
		switch {
		case selector == "*" && alwaysCovers(wider, selector, who):
			covered = append(covered, "anybody")
		case alwaysCovers(wider, selector, who):
			covered = append(covered, selector)
		case c.people != nil && c.people.coversAtPresent(wider, selector, who):
			covered = append(covered, selector+" (as users and groups are now)")
		}
	}
	return covered
}

// alwaysCovers reports whether wider names all whom one selector of who names, whoever is in which group.
func alwaysCovers(wider []string, selector string, who []string) bool {
	if !slices.Contains(wider, "*") && !slices.Contains(wider, selector) {
		return false
	}
	return !slices.ContainsFunc(exclusions(wider), func(exclusion string) bool {
		return !slices.Contains(who, exclusion) && mayOverlap(selector, strings.TrimPrefix(exclusion, "!"))
	})
}

// mayOverlap reports whether some caller could match both a selector and what an exclusion names.
func mayOverlap(selector, excluded string) bool {
	areUsers := strings.HasPrefix(selector, "user:") && strings.HasPrefix(excluded, "user:")
	if selector != "*" && (areUsers || isMachine(selector) || isMachine(excluded)) {
		return strings.EqualFold(selector, excluded)
	}
	return true
}

// coversAtPresent is alwaysCovers for the users that there are.
func (p *People) coversAtPresent(wider []string, selector string, who []string) bool {
	isPerson := func(entry string) bool {
		return strings.HasPrefix(entry, "user:") || strings.HasPrefix(entry, "email:")
	}
	isGroup := !isPerson(selector)
	if isGroup {
		// Naming persons, or leaving some out, makes an exception, even if at present it holds for the whole group.
		leavesOutMore := func(exclusion string) bool { return !slices.Contains(who, exclusion) }
		if selector == "*" || slices.ContainsFunc(exclusions(wider), leavesOutMore) {
			return false
		}
		wider = slices.DeleteFunc(slices.Clone(wider), isPerson)
	}
	own := alone(selector, who)
	var hasMembers, namesOthers bool
	for _, u := range p.users {
		isMember := u.Matches(own)
		isCovered := u.Matches(wider)
		if isMember && !isCovered {
			return false
		}
		hasMembers = hasMembers || isMember
		namesOthers = namesOthers || (isCovered && !isMember)
	}
	// Of two groups with the same members, either may be meant as the smaller one.
	return hasMembers && (namesOthers || !isGroup)
}

// coveredTools returns the tools of rule that wider gives too, and not as an exception. While the tools are unknown
// it returns entries of the rule.
func (c *checker) coveredTools(rule, wider policy.Rule) (covered []string) {
	if len(c.tools) == 0 {
		return policy.Filter(inclusions(rule.Tools), func(entry string) bool {
			return c.coversEntry(wider.Tools, entry, rule.Tools)
		})
	}
	for _, entry := range inclusions(rule.Tools) {
		own := alone(entry, rule.Tools)
		isOwn := func(tool string) bool { return c.server.NamesTool(own, tool) }
		isGiven := func(tool string) bool { return c.server.NamesTool(wider.Tools, tool) }
		tools := c.named(own, c.server.NamesTool)
		if shared := policy.Filter(tools, isGiven); len(shared) == len(tools) {
			covered = policy.Union(covered, shared...)
			continue
		}
		for _, widerEntry := range inclusions(wider.Tools) {
			given := c.named(alone(widerEntry, wider.Tools), c.server.NamesTool)
			shared := policy.Filter(given, func(tool string) bool { return c.server.NamesTool([]string{entry}, tool) })
			if len(shared) < len(given) {
				covered = policy.Union(covered, policy.Filter(shared, isOwn)...)
			}
		}
	}
	// A tool that cannot meet the conditions needs another rule.
	return policy.Filter(covered, func(tool string) bool { return c.canMeet(tool, rule) })
}

// coversEntry reports whether wider names every tool that one entry of a list can name, whatever the tools are.
func (c *checker) coversEntry(wider []string, entry string, list []string) bool {
	if !c.standsForSeveral(entry) {
		return c.server.NamesTool(wider, entry)
	}
	for _, exclusion := range exclusions(wider) {
		if !slices.Contains(list, exclusion) && c.mayShareTool(entry, strings.TrimPrefix(exclusion, "!")) {
			return false
		}
	}
	return slices.ContainsFunc(inclusions(wider), func(other string) bool {
		arePatterns := !c.server.IsToolSet(entry) && !c.server.IsToolSet(other)
		return other == entry || other == "*" || other == policy.AllTools || (arePatterns && policy.Match(other, entry))
	})
}

// mayShareTool reports whether two entries could name the same tool. Patterns that begin differently cannot.
func (c *checker) mayShareTool(a, b string) bool {
	startOfA, _, _ := strings.Cut(strings.ToLower(a), "*")
	startOfB, _, _ := strings.Cut(strings.ToLower(b), "*")
	return c.server.IsToolSet(a) || c.server.IsToolSet(b) ||
		strings.HasPrefix(startOfA, startOfB) || strings.HasPrefix(startOfB, startOfA)
}
