package config

import (
	"slices"
	"strings"
)

// IsMerge reports whether s offers the tools of other servers.
func (s Server) IsMerge() bool { return s.Merge != nil }

// Has reports whether the server with this name is a member.
func (m Merge) Has(server string) bool {
	return slices.ContainsFunc(m, func(member MergeMember) bool { return member.Server == server })
}

// String writes m as the file would.
func (m Merge) String() string {
	var servers, pairs []string
	hasOwnPrefixes := false
	for _, member := range m {
		servers = append(servers, member.Server)
		pairs = append(pairs, member.Prefix+": "+member.Server)
		hasOwnPrefixes = hasOwnPrefixes || member.Prefix != member.Server
	}
	if hasOwnPrefixes {
		return "{" + strings.Join(pairs, ", ") + "}"
	}
	return "[" + strings.Join(servers, ", ") + "]"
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

// ownName returns name without m's prefix, if it has that prefix and something after it.
func (m MergeMember) ownName(name string) (own string, ok bool) {
	own, ok = strings.CutPrefix(name, m.Prefix+"_")
	return own, ok && own != ""
}
