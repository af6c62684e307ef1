package config

import (
	"slices"
	"strings"
)

// Merge lists the servers that a merge offers under one URL, in the order of the file.
type Merge []MergeMember

// MergeMember is one server of a Merge.
type MergeMember struct {
	Prefix string // of its tools and prompts
	Server string
}

// IsMerge reports whether s offers the tools of other servers.
func (s Server) IsMerge() bool { return s.Merge != nil }

// Has reports whether the server with this name is a member.
func (m Merge) Has(server string) bool { return slices.Contains(m.Servers(), server) }

// String writes m as the file would.
func (m Merge) String() string {
	var pairs []string
	hasOwnPrefixes := false
	for _, member := range m {
		pairs = append(pairs, member.Prefix+": "+member.Server)
		hasOwnPrefixes = hasOwnPrefixes || member.Prefix != member.Server
	}
	if hasOwnPrefixes {
		return "{" + strings.Join(pairs, ", ") + "}"
	}
	return "[" + strings.Join(m.Servers(), ", ") + "]"
}

// Describe names the members in words, as in "files (as fs) and tracker".
func (m Merge) Describe() string {
	var names []string
	for _, member := range m {
		name := member.Server
		if member.Prefix != name {
			name += " (as " + member.Prefix + ")"
		}
		names = append(names, name)
	}
	return joinWords(names, "and")
}

// Servers returns the members' names.
func (m Merge) Servers() (names []string) {
	for _, member := range m {
		names = append(names, member.Server)
	}
	return names
}

// MergesFirst returns the servers' names in the order in which to offer them to a user.
func (c *Config) MergesFirst() []string {
	var merges, others []string
	for _, name := range c.ServerNames() {
		if c.Servers[name].IsMerge() {
			merges = append(merges, name)
		} else {
			others = append(others, name)
		}
	}
	return append(merges, others...)
}

// ownName returns name without m's prefix, if it has that prefix and something after it.
func (m MergeMember) ownName(name string) (own string, ok bool) {
	own, ok = strings.CutPrefix(name, m.Prefix+"_")
	return own, ok && own != ""
}
