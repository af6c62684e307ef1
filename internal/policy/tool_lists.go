package policy

import (
	"slices"
	"strings"
)

// A list of tools under allow, approve or limits holds patterns and the names of scopes, and any of them may be an
// exclusion. This file says which tools such a list names.
//
// Whatever gives a right is read exactly. Whatever takes one away is read widely, because a lenient server may run
// Delete_all as delete_all, and a tool that is not listed may be anything.

// NamesTool reports whether a list that gives tools, as a rule's does, names this one.
func (s *Server) NamesTool(entries []string, tool string) bool {
	return listNames(entries, tool, s.entryNames, s.entryMayName)
}

// MayNameTool reports whether a list that restricts tools, as those under approve and limits do, names this one.
func (s *Server) MayNameTool(entries []string, tool string) bool {
	return listNames(entries, tool, s.entryMayName, s.entryNames)
}

// listNames reports whether an entry includes name, and no exclusion excludes it.
func listNames(entries []string, name string, includes, excludes func(entry, name string) bool) bool {
	included := false
	for _, entry := range entries {
		excluded, isExclusion := Exclusion(entry)
		if !isExclusion {
			included = included || includes(entry, name)
			continue
		}
		if excludes(excluded, name) {
			return false
		}
	}
	return included
}

// IsToolSet reports whether name is that of a scope for several tools: an umbrella scope, or a named one.
func (s *Server) IsToolSet(name string) bool {
	return name == AllTools || name == ReadTools || s.NamedScopes[name] != nil
}

// standsForScope reports whether an entry means a scope's tools. If a listed tool has that name, it means the tool.
func (s *Server) standsForScope(entry string) bool {
	if !s.IsToolSet(entry) {
		return false
	}
	_, isListedTool := s.Catalog.Tool(entry)
	return !isListedTool
}

// entryNames is the exact reading of one entry.
func (s *Server) entryNames(entry, tool string) bool {
	if !s.standsForScope(entry) {
		return Match(entry, tool)
	}
	return entry == AllTools || s.scopeCoversTool(entry, tool)
}

// entryMayName is the wide reading of one entry. A scope counts even if a tool has its name,
// or a backend could lift a restriction by listing such a tool.
func (s *Server) entryMayName(entry, tool string) bool {
	switch {
	case mayMatch(entry, tool), entry == AllTools:
		return true
	case entry == ReadTools:
		listed, isListed := s.Catalog.Tool(tool)
		return listed.ReadOnly || !isListed
	}
	return listNames(s.NamedScopes[entry], tool, mayMatch, Match)
}

// namesAllTools reports whether entries name every tool, those that are not listed too.
func (s *Server) namesAllTools(entries []string) bool {
	if slices.ContainsFunc(entries, IsExclusion) {
		return false
	}
	return slices.Contains(entries, "*") || (slices.Contains(entries, AllTools) && s.standsForScope(AllTools))
}

// ListedName returns the name of the listed tool that a lenient server would run for this name, or "".
func (s *Server) ListedName(name string) string {
	if _, listed := s.Catalog.Tool(name); listed {
		return name
	}
	for _, tool := range s.Catalog.Tools() {
		if strings.EqualFold(tool.Name, strings.TrimSpace(name)) {
			return tool.Name
		}
	}
	return ""
}

// DefinitionFor returns the definition of the tool that ListedName finds, or nil.
func (s *Server) DefinitionFor(name string) []byte { return s.Catalog.Definition(s.ListedName(name)) }

// DependsOnCatalog reports whether the answer to a call can depend on what is listed.
// It does where a list of tools names a scope, and where there are conditions on arguments or limits.
func (s *Server) DependsOnCatalog() bool {
	hasScope := func(entries []string) bool {
		return slices.ContainsFunc(entries, func(entry string) bool {
			return s.IsToolSet(strings.TrimPrefix(entry, "!"))
		})
	}
	return len(s.Limits) > 0 || s.anyMember((*Server).DependsOnCatalog) ||
		slices.ContainsFunc(s.Rules, func(r Rule) bool { return hasScope(r.Tools) || len(r.Arguments) > 0 }) ||
		slices.ContainsFunc(s.Approvals, func(a Approval) bool { return hasScope(a.Tools) })
}

// RulesNameReadTools reports whether it matters to any rule which tools are read-only.
func (s *Server) RulesNameReadTools() bool {
	return s.anyMember((*Server).RulesNameReadTools) || slices.ContainsFunc(s.Rules, func(r Rule) bool {
		return slices.Contains(r.Tools, ReadTools) || slices.Contains(r.Tools, "!"+ReadTools)
	})
}
