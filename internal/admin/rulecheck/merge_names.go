package rulecheck

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/policy"
)

// maxToolName is the longest name that several clients and models take.
const maxToolName = 64

// checkMergedNames checks the names that a merge gives to the tools of one member.
func (c *checker) checkMergedNames(m *policy.Member) {
	if strings.Contains(m.Prefix, ".") {
		c.warn("merge", "the prefix %s has a dot, which some clients refuse in a tool's name; write merge: {%s: %s}",
			m.Prefix, strings.ReplaceAll(m.Prefix, ".", "-"), m.Server.Name)
	}
	for _, own := range slices.Sorted(maps.Keys(m.Renamed)) {
		c.checkRename(m, own)
	}
	taken := slices.Concat(c.tools, slices.Collect(maps.Values(m.Renamed)))
	const shown = 10 // a backend may list any number
	var tooLong []string
	for _, tool := range m.Server.Catalog.Tools() {
		name, ok := m.MergedName(policy.Tools, tool.Name)
		if !ok || len(name) <= maxToolName || m.Renamed[tool.Name] != "" {
			continue
		}
		tooLong = append(tooLong, name)
		if len(tooLong) <= shown {
			shorter := freeName(name, taken)
			taken = append(taken, shorter)
			c.warn("merge", "the name %.200q has %d characters, and some clients refuse more than %d; %s",
				name, len(name), maxToolName, adviceOnLength(m, name, shorter))
		}
	}
	if len(tooLong) > shown {
		c.warn("merge", "more tools of %s have names past %d characters; rename %s too, or choose a shorter prefix",
			m.Server.Name, maxToolName, someOf(tooLong[shown:]))
	}
}

func adviceOnLength(m *policy.Member, name, shorter string) string {
	if len(m.Prefix) > maxToolName/2 {
		return "choose a shorter prefix, as in merge: {PREFIX: " + m.Server.Name + "}"
	}
	return "add " + renameLine(name, shorter) + ", or choose a shorter prefix"
}

func (c *checker) checkRename(m *policy.Member, own string) {
	from := m.Prefix + "_" + own
	to := m.Renamed[own]
	key := "rename." + from
	if len(to) > maxToolName {
		c.warn(key, "the new name has %d characters, and some clients refuse more than %d; write %s",
			len(to), maxToolName, renameLine(from, freeName(to, c.tools)))
	}

	c.checkRenameKeepsExclusions(key, from, to)

	var listed []string
	for _, tool := range m.Server.Catalog.Tools() {
		listed = append(listed, m.Prefix+"_"+tool.Name)
	}
	if len(listed) > 0 && !slices.Contains(listed, from) {
		advice := "remove the line, or name one of " + someOf(listed)
		if meant := config.Nearest(from, listed); meant != "" {
			advice = "did you mean " + renameLine(meant, to) + "?"
		}
		c.warn(key, "%s lists no tool %q; %s", m.Server.Name, own, advice)
	}
	other := strings.TrimPrefix(to, m.Prefix+"_")
	if slices.Contains(listed, to) && m.Renamed[other] == "" {
		c.warn(key, "the new name hides the tool %q of %s; choose another, as in %s, or rename that tool too",
			other, m.Server.Name, renameLine(from, freeName(to, append(listed, c.tools...))))
	}
}

// checkRenameKeepsExclusions warns if a rule gives a tool under its new name, and has a pattern that excludes the old.
func (c *checker) checkRenameKeepsExclusions(key, from, to string) {
	for i, rule := range c.server.Rules {
		for _, entry := range rule.Tools {
			pattern, isExclusion := policy.Exclusion(entry)
			isLifted := isExclusion && policy.Match(pattern, from) && c.server.NamesTool(rule.Tools, to)
			if isLifted && pattern != from { // the old name itself has a warning of its own
				c.warn(key, "%q in allow[%d] does not exclude this tool under its new name; add %q there",
					entry, i, "!"+to)
			}
		}
	}
}

// renameLine returns the setting that gives a tool another name.
func renameLine(from, to string) string { return fmt.Sprintf("rename: {%.200q: %q}", from, to) }

// freeName returns a name like this one, which is short enough, can be a new name, and is not taken.
func freeName(name string, taken []string) string {
	stem := config.AsToolName(name)
	free := stem[:min(len(stem), maxToolName)]
	for n := 2; slices.Contains(taken, free); n++ {
		suffix := fmt.Sprintf("_%d", n)
		free = stem[:min(len(stem), maxToolName-len(suffix))] + suffix
	}
	return free
}
