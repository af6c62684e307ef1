package rulecheck

import (
	"maps"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/policy"
)

// reading reports whether a list names a tool. Lists that give, and lists that restrict, are read differently.
type reading func(entries []string, tool string) bool

// named returns the listed tools that entries name.
func (c *checker) named(entries []string, names reading) []string {
	return policy.Filter(c.tools, func(tool string) bool { return names(entries, tool) })
}

// matchesTool reports whether an entry includes or excludes a listed tool.
func (c *checker) matchesTool(entry string, names reading) bool {
	return slices.ContainsFunc(c.tools, func(tool string) bool {
		if policy.IsExclusion(entry) {
			return !names([]string{"*", entry}, tool)
		}
		return names([]string{entry}, tool)
	})
}

// checkTools checks a list in which scopes may stand for their tools.
func (c *checker) checkTools(key string, entries []string, names reading) {
	scopes := append(slices.Sorted(maps.Keys(c.server.NamedScopes)), policy.AllTools, policy.ReadTools)
	for _, entry := range entries {
		name, _ := policy.Exclusion(entry)
		_, isListed := c.server.Catalog.Tool(name)
		switch {
		case c.server.IsToolSet(name) && isListed:
			c.warnOfSharedName(key, entry)
		case c.matchesTool(entry, names):
		case c.server.IsToolSet(name) && c.mayNameUnknownTool(entry):
		case name == policy.ReadTools && len(c.tools) == 0 && c.server.SelfGuarded:
			c.warn(key, "with %q the rule gives no tool, since Usher does not know which of them are read-only; "+
				"list the server's tools under tools, as in [{name: search, read_only: true}]", entry)
		case name == policy.ReadTools && len(c.tools) > 0:
			c.warn(key, "%q matches no tool%s: the server marks none as read-only; name the tools instead",
				entry, consequence(entry, "nothing"))
		case c.server.IsToolSet(name): // a named scope gets the warning where it is defined
		default:
			c.checkUnmatched(key, entry, scopes)
		}
	}
	c.checkWhatIsLeft(key, entries, names)
}

func (c *checker) warnOfSharedName(key, entry string) {
	name, _ := policy.Exclusion(entry)
	meaning := "it means that tool, and not the scope's tools"
	givesTools := strings.HasPrefix(key, "allow")
	if givesTools == policy.IsExclusion(entry) { // what takes a right away is read widely
		meaning = "it means both that tool and the scope's tools"
	}
	advice := "rename the scope"
	if c.server.NamedScopes[name] == nil {
		advice = "name the tools instead, and find out why the server lists it"
	}
	c.warn(key, "%q is a scope, but the server lists a tool of that name, so here %s; %s", name, meaning, advice)
}

// checkPatterns checks a list of patterns alone.
func (c *checker) checkPatterns(key string, patterns []string) {
	for _, pattern := range patterns {
		switch {
		case c.matchesTool(pattern, policy.MatchList):
		case c.isMembersScope(pattern): // it is a pattern too, for a member that has listed nothing
		case c.server.IsToolSet(pattern) && (len(c.tools) > 0 || hasScopePrefix(pattern)):
			c.warn(key, "%q matches no tool: a scope stands for its tools only under allow, approve and limits; "+
				"name the tools instead", pattern)
		default:
			c.checkUnmatched(key, pattern, nil)
		}
	}
	c.checkWhatIsLeft(key, patterns, policy.MatchList)
}

func (c *checker) isScope(entry string) bool {
	return c.server.IsToolSet(strings.TrimPrefix(entry, "!"))
}

func (c *checker) standsForSeveral(entry string) bool {
	return strings.Contains(entry, "*") || c.isScope(entry)
}

func hasScopePrefix(name string) bool {
	return strings.HasPrefix(name, "mcp:") || strings.HasPrefix(name, "tool:")
}

// checkUnmatched is for an entry that matches no listed tool, perhaps because none is known.
// scopes are those that may stand in its place.
func (c *checker) checkUnmatched(key, entry string, scopes []string) {
	if c.checkPunctuation(key, entry, severalNames) || c.checkPrefix(key, entry) {
		return
	}
	name, _ := policy.Exclusion(entry)
	switch {
	case c.newNameOf(name) != "":
		c.warn(key, "%q is a name that rename has replaced%s; %s",
			entry, consequence(entry, "nothing"), didYouMean(entry, c.newNameOf(name)))
	case c.mayNameUnknownTool(entry):
	case len(c.tools) == 0 && !hasScopePrefix(name):
	case len(strings.Fields(name)) > 1 && c.matchesTool(strings.Fields(name)[0], policy.MatchList):
		c.warnOfSeveral(key, entry)
	case c.server.ToolChanges == policy.ChangesBlock && len(c.tools) > 0:
		c.warn(key, "%q matches no tool that has been accepted%s; %s",
			entry, consequence(entry, "nothing"), c.adviceOnTool(entry, scopes))
	default:
		c.warn(key, "%q matches no tool%s; %s", entry, consequence(entry, "nothing"), c.adviceOnTool(entry, scopes))
	}
}

func (c *checker) adviceOnTool(entry string, scopes []string) string {
	name, _ := policy.Exclusion(entry)
	if tool, isToolScope := strings.CutPrefix(name, "tool:"); isToolScope {
		return didYouMean(entry, tool)
	}
	if name == policy.AllPrompts || name == policy.AllResources {
		return "give those under " + strings.TrimPrefix(name, "mcp:") + `, as in ["*"]`
	}
	if meant := config.Nearest(name, slices.Concat(c.tools, scopes, c.patternsLike(name))); meant != "" {
		return didYouMean(entry, meant)
	}
	// This one was written as a regular expression, or as the start of names.
	prefix := strings.Trim(name, "^$.+*") + "*"
	switch {
	case prefix != "*" && c.matchesTool(prefix, policy.MatchList):
		return didYouMean(entry, prefix)
	case name == ".*":
		return didYouMean(entry, "*")
	case len(c.tools) == 0:
		return "the scopes for several tools are " + policy.AllTools + ", " + policy.ReadTools + " and your own"
	case c.server.SelfGuarded:
		return "the setting tools has " + someOf(c.tools)
	}
	return "the server lists " + someOf(c.tools)
}

// patternsLike returns patterns that match a listed tool, have a star where pattern has one, and are about as long.
func (c *checker) patternsLike(pattern string) (patterns []string) {
	length := len(pattern) - 1
	for _, tool := range c.tools {
		// The longest comes first, so that delete_* is proposed and not delete*, which is just as near.
		for _, n := range []int{length + 1, length, length - 1} {
			switch {
			case n < 1 || n > len(tool):
			case strings.HasSuffix(pattern, "*"):
				patterns = append(patterns, tool[:n]+"*")
			case strings.HasPrefix(pattern, "*"):
				patterns = append(patterns, "*"+tool[len(tool)-n:])
			}
		}
	}
	return patterns
}

// checkWhatIsLeft warns of an entry whose tools are all excluded by its own list.
func (c *checker) checkWhatIsLeft(key string, entries []string, names reading) {
	for _, entry := range inclusions(entries) {
		isLeft := len(c.named(alone(entry, entries), names)) > 0 || c.mayNameUnknownTool(entry)
		if c.matchesTool(entry, names) && !isLeft {
			c.warn(key, "%q matches only tools that this list excludes; an exclusion wins wherever it stands, "+
				"so narrow it, or give %[1]q a list of its own", entry)
		}
	}
}
