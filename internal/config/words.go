package config

import (
	"fmt"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/policy"
)

// joinWords writes "a", "a and b" or "a, b and c".
func joinWords(words []string, conjunction string) string {
	if len(words) < 2 {
		return strings.Join(words, "")
	}
	last := len(words) - 1
	return strings.Join(words[:last], ", ") + " " + conjunction + " " + words[last]
}

// plural returns noun, with an s unless n is 1.
func plural(n int, noun string) string {
	if n == 1 {
		return noun
	}
	return noun + "s"
}

// describeRules says in one sentence for each rule who may use what.
func describeRules(rules []policy.Rule) []string {
	if rules == nil {
		return []string{"everyone may use all tools, prompts and resources (there are no rules)"}
	}
	if len(rules) == 0 {
		return []string{"nobody may use anything (the list of rules is empty)"}
	}
	sentences := make([]string, len(rules))
	for i, rule := range rules {
		sentences[i] = describeRule(rule)
	}
	return sentences
}

// describeRule writes, for example, "group:eng (except user:bob) may use all tools (except delete_*)".
func describeRule(rule policy.Rule) string {
	var given []string
	add := func(noun string, patterns []string) {
		if len(patterns) > 0 {
			given = append(given, describePatterns(noun, patterns))
		}
	}
	add("tool", rule.Tools)
	if len(rule.Arguments) > 0 && len(given) > 0 {
		given[0] += " (if " + policy.DescribeConditions(rule.Arguments) + ")"
	}
	add("prompt", rule.Prompts)
	add("resource", rule.Resources)
	return describeWho(rule.Who) + " may use " + joinWords(given, "and")
}

func describeWho(selectors []string) string {
	included, exceptions := splitExclusions(selectors)
	if slices.Contains(included, "*") {
		return "everyone" + exceptions
	}
	return joinWords(included, "and") + exceptions
}

func describePatterns(noun string, patterns []string) string {
	included, exceptions := splitExclusions(patterns)
	if slices.Contains(included, "*") {
		return "all " + noun + "s" + exceptions
	}
	if len(included) > 1 || strings.Contains(strings.Join(included, ""), "*") {
		noun += "s"
	}
	if noun == "tool" && slices.Equal(included, []string{policy.ReadTools}) {
		return "the read-only tools" + exceptions
	}
	return "the " + noun + " " + strings.Join(included, ", ") + exceptions
}

func describeApproval(a policy.Approval) string {
	included, exceptions := splitExclusions(a.By)
	for i, selector := range included {
		switch selector {
		case policy.Self:
			included[i] = "the caller"
		case "*":
			included[i] = "any other user"
		}
	}
	return "each call of " + describePatterns("tool", a.Tools) + " waits for " + joinWords(included, "or") + exceptions
}

func describeLimit(l policy.Limit) string {
	return "for " + describePatterns("tool", l.Tools) + ", each account has " + l.String() + ", for each tool"
}

// splitExclusions returns the entries that include, and those that exclude as " (except a, b)".
func splitExclusions(entries []string) (included []string, exceptions string) {
	var excluded []string
	for _, entry := range entries {
		name, excludes := policy.Exclusion(entry)
		if excludes {
			excluded = append(excluded, name)
		} else {
			included = append(included, entry)
		}
	}
	if len(excluded) == 0 {
		return included, ""
	}
	return included, " (except " + strings.Join(excluded, ", ") + ")"
}

func describeTool(tool policy.Tool) string {
	text := tool.Name
	if tool.ReadOnly {
		text += " (read-only)"
	}
	if tool.Destructive {
		text += " (destructive)"
	}
	if tool.Description != "" {
		text += ": " + tool.Description
	}
	return text
}

func describeExchange(e policy.Exchange) string {
	return fmt.Sprintf("%s may trade a token for %s for one with at most %s",
		joinWords(e.Clients, "and"), e.Server, strings.Join(e.Scopes, ", "))
}
