package policy

import (
	"strings"
	"unicode"
)

// Member is one of the servers of a merge. This file has the names under which the merge offers what it has.
type Member struct {
	Prefix string
	Server *Server
	// Renamed leads from the member's own name for a tool to the merge's, which begins with the prefix like any other.
	Renamed map[string]string
}

// A merged URI is the member's own, after one of these and the prefix and a slash.
const (
	mergedScheme = "usher://"
	appScheme    = "ui://" // by which hosts know the page of an MCP App, so it must stay first
)

// IsMerge reports whether s offers the tools of other servers.
func (s *Server) IsMerge() bool { return len(s.Members) > 0 }

// MemberOf returns the member that has what a merge calls name, and that member's own name for it.
// The member is nil if there is none, as for a URI that is not a merged one.
func (s *Server) MemberOf(kind Kind, name string) (_ *Member, own string) {
	return memberOf(s.Members, kind, name)
}

func memberOf(members []*Member, kind Kind, name string) (_ *Member, own string) {
	for _, m := range members {
		if own, ok := m.OwnName(kind, name); ok {
			return m, own
		}
	}
	return nil, ""
}

// MergedName returns what the merge calls one of m's tools, prompts, URIs or URI templates.
// It returns false for a tool whose name the operator has given to another, and for a name that evadesExclusions.
func (m *Member) MergedName(kind Kind, own string) (name string, ok bool) {
	if kind == ResourceURIs {
		return schemeFor(own) + m.Prefix + "/" + own, true
	}
	name = m.Prefix + "_" + own
	if kind == Prompts {
		return name, !m.evadesExclusions(kind, own)
	}
	if renamed, ok := m.Renamed[own]; ok {
		return renamed, true
	}
	_, isTaken := m.renamedTo(name)
	return name, !isTaken && !m.evadesExclusions(kind, own)
}

// OwnName is the inverse of MergedName. Each thing has one merged name, so that no second one slips past a rule.
func (m *Member) OwnName(kind Kind, name string) (own string, ok bool) {
	if kind == ResourceURIs {
		scheme := schemeFor(name)
		own, ok = strings.CutPrefix(name, scheme+m.Prefix+"/")
		return own, ok && own != "" && schemeFor(own) == scheme
	}
	rest, hasPrefix := strings.CutPrefix(name, m.Prefix)
	own, hasSeparator := strings.CutPrefix(rest, "_")
	if !hasPrefix || !hasSeparator || own == "" {
		return own, false
	}
	if original, ok := m.renamedTo(name); ok && kind == Tools {
		return original, true
	}
	return own, !m.evadesExclusions(kind, own)
}

// evadesExclusions reports whether m may take own for a name that a merge's exclusion would not find in PREFIX_own.
// A lenient server ignores letter case and the spaces around a name, and so does an exclusion; see mayMatch. But after
// the prefix a leading space is inside the name, and a renamed tool is excluded by its new name.
func (m *Member) evadesExclusions(kind Kind, own string) bool {
	if strings.TrimLeftFunc(own, unicode.IsSpace) != own {
		return true
	}
	if kind != Tools || len(m.Renamed) == 0 {
		return false
	}
	asRead := foldCase(strings.TrimSpace(own))
	for former := range m.Renamed {
		if foldCase(former) == asRead {
			return true
		}
	}
	return false
}

// renamedTo returns the tool to which the operator has given this name.
func (m *Member) renamedTo(name string) (own string, ok bool) {
	if len(m.Renamed) == 0 { // each call asks this several times, and even an empty range costs
		return "", false
	}
	for own, renamed := range m.Renamed {
		if renamed == name {
			return own, true
		}
	}
	return "", false
}

func schemeFor(uri string) string {
	if strings.HasPrefix(uri, appScheme) {
		return appScheme
	}
	return mergedScheme
}

// AllToolsScope returns the merge's scope for all of m's tools, also those that it lists later.
func (m *Member) AllToolsScope() string { return m.Prefix + "_*" }
