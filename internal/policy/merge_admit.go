package policy

import (
	"slices"
	"strings"
)

// NeedsOwnConsent reports whether m uses something of its user's, so that only a consent that showed it counts.
func (m *Member) NeedsOwnConsent() bool {
	return m.Server.NeedsLink || m.Server.ForwardTokenProvider != ""
}

// KeepMembers returns s with only the members for which keep is true. A server that is no merge is returned as it is.
func (s *Server) KeepMembers(keep func(*Member) bool) *Server {
	kept := slices.DeleteFunc(slices.Clone(s.Members), func(m *Member) bool { return !keep(m) })
	if len(kept) == len(s.Members) {
		return s
	}
	return s.WithMembers(kept)
}

// KeepMembers returns each of the servers as Server.KeepMembers does.
func (ss Servers) KeepMembers(keep func(merge *Server, m *Member) bool) Servers {
	kept := make(Servers, len(ss))
	for i, s := range ss {
		kept[i] = s.KeepMembers(func(m *Member) bool { return keep(s, m) })
	}
	return kept
}

// AndMembers returns the servers, each merge followed by its members.
func (ss Servers) AndMembers() (all Servers) {
	for _, s := range ss {
		all = append(all, s)
		for _, m := range s.Members {
			all = append(all, m.Server)
		}
	}
	return all
}

// AllowsMember reports whether m's rules name who, and those of the merge s may leave them something of m's.
// It goes by the rules alone, so that its answer does not depend on what m has listed.
func (s *Server) AllowsMember(who Who, m *Member) bool {
	if s.Rules == nil {
		return m.Server.AllowsCaller(who)
	}
	reachesMember := func(r *Rule) bool {
		return (s.mayNameToolOf(m, r.Tools) && m.Server.AllowsAny(who, Tools)) ||
			(m.mayMatchList(r.Prompts) && m.Server.AllowsAny(who, Prompts)) ||
			(len(r.Resources) > 0 && m.Server.AllowsAny(who, ResourceURIs))
	}
	return s.firstRule(who, reachesMember) >= 0
}

// mayNameToolOf reports whether a rule's list of tools could name one of m's.
func (s *Server) mayNameToolOf(m *Member, entries []string) bool {
	return !m.isExcludedBy(entries) && slices.ContainsFunc(entries, func(entry string) bool {
		return entry == AllTools || entry == ReadTools || m.MayMatchPattern(entry) ||
			m.mayMatchList(s.NamedScopes[entry])
	})
}

// mayMatchList reports whether patterns could match a name with m's prefix.
func (m *Member) mayMatchList(patterns []string) bool {
	return !m.isExcludedBy(patterns) && slices.ContainsFunc(patterns, m.MayMatchPattern)
}

func (m *Member) isExcludedBy(entries []string) bool {
	return slices.Contains(entries, "!"+m.AllToolsScope())
}

// MayMatchPattern reports whether pattern could match a name with m's prefix.
func (m *Member) MayMatchPattern(pattern string) bool {
	start, _, hasStar := strings.Cut(pattern, "*")
	prefix := m.Prefix + "_"
	return strings.HasPrefix(start, prefix) || (hasStar && strings.HasPrefix(prefix, start))
}
