package rulecheck

import (
	"maps"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/policy"
)

// checkConditions compares the arguments of a rule's conditions with the input schemas of its tools.
func (c *checker) checkConditions(key string, rule policy.Rule) {
	if len(rule.Arguments) == 0 {
		return
	}
	tools := c.named(rule.Tools, c.server.NamesTool)
	hasUnknownTools := slices.ContainsFunc(inclusions(rule.Tools), c.mayNameUnknownTool)
	for _, path := range slices.Sorted(maps.Keys(rule.Arguments)) {
		at := key + "." + path
		condition := rule.Arguments[path]
		for _, value := range condition.Values {
			c.checkPunctuation(at, value.Text, severalValues)
		}

		lacking := c.lacking(tools, path)
		noneTakesIt := len(lacking) == len(tools) && !hasUnknownTools
		switch {
		case len(lacking) == 0:
		case noneTakesIt && condition.Absent:
			c.warn(at, "none of the rule's tools takes this argument, so the condition holds nothing back; %s",
				c.adviceOnArgument(tools, path))
		case noneTakesIt:
			c.warn(at, "none of the rule's tools takes this argument, so the rule allows no call; %s",
				c.adviceOnArgument(tools, path))
		case !condition.Absent:
			c.checkUncallable(at, rule, lacking)
		}
	}
}

// checkUncallable warns of tools whose calls cannot meet a condition, unless other rules give them to its callers.
func (c *checker) checkUncallable(key string, rule policy.Rule, tools []string) {
	uncallable := policy.Filter(tools, func(tool string) bool {
		return !slices.ContainsFunc(c.server.Rules, func(other policy.Rule) bool {
			return c.server.NamesTool(other.Tools, tool) && c.canMeet(tool, other) &&
				len(c.coveredCallers(rule.Who, other.Who)) == len(inclusions(rule.Who))
		})
	})
	if len(uncallable) > 0 {
		c.warn(key, "this is no argument of %s, which this rule therefore shows in lists but refuses to run; "+
			"exclude what does not take it, and give that a rule of its own if it is wanted", someOf(uncallable))
	}
}

// canMeet reports whether a tool may take each argument that a rule demands.
func (c *checker) canMeet(tool string, rule policy.Rule) bool {
	for path, condition := range rule.Arguments {
		if !condition.Absent && c.lacks(tool, path) {
			return false
		}
	}
	return true
}

func (c *checker) checkAuditArguments(paths []string) {
	for _, path := range paths {
		if len(c.tools) > 0 && len(c.lacking(c.tools, path)) == len(c.tools) {
			c.warn("audit_arguments", "no tool takes the argument %q; %s", path, c.adviceOnArgument(c.tools, path))
		}
	}
}

// lacks reports whether a tool's input schema says that it does not take an argument.
func (c *checker) lacks(tool, path string) bool {
	definition := c.server.Catalog.Definition(tool)
	if mcpwire.TakesNoArguments(definition) {
		return c.hasSchemas
	}
	return mcpwire.OmitsArgument(definition, mcpwire.ArgumentPath(path))
}

func (c *checker) lacking(tools []string, path string) []string {
	return policy.Filter(tools, func(tool string) bool { return c.lacks(tool, path) })
}

// adviceOnArgument guesses which argument of these tools was meant.
func (c *checker) adviceOnArgument(tools []string, path string) string {
	var known []string
	for _, tool := range tools {
		for _, other := range mcpwire.ArgumentsOf(c.server.Catalog.Definition(tool)) {
			known = append(known, strings.Join(other, "."))
		}
	}
	known = policy.Union(nil, known...)
	if meant := config.Nearest(path, known); meant != "" && meant != path {
		return didYouMean("", meant)
	}
	for _, other := range known {
		if strings.HasSuffix(other, "."+path) || strings.HasSuffix(path, "."+other) {
			return didYouMean("", other)
		}
	}
	if len(known) == 0 {
		return "they take none at all"
	}
	return "they take " + someOf(known)
}
