package policy

import (
	"maps"
	"slices"
)

// WithMembers returns a copy of s that is the merge of members: it has a named scope for each, and a Catalog that
// follows theirs. s may be a merge already. What s.Catalog remembers of the digests of merged names is kept.
// Without members the result allows nothing.
func (s *Server) WithMembers(members []*Member) *Server {
	named := make(map[string][]string, len(s.NamedScopes)+len(members))
	maps.Copy(named, s.NamedScopes)
	for _, former := range s.Members {
		delete(named, former.AllToolsScope())
	}
	for _, m := range members {
		named[m.AllToolsScope()] = []string{m.AllToolsScope()} // the scope's name is also its pattern
	}
	merge := s.withSamePrefixes(slices.Clone(members))
	merge.NamedScopes = named
	if len(members) == 0 {
		merge.Rules = []Rule{} // no member is left to refuse anything
	}
	return merge
}

// withSamePrefixes is WithMembers for members whose scopes s has already.
func (s *Server) withSamePrefixes(members []*Member) *Server {
	merge := *s
	merge.Members = members
	merge.Catalog = s.Catalog.mergedFrom(members)
	return &merge
}

// mergeForUser is ForUser for a merge.
func (s *Server) mergeForUser(userID string) *Server {
	if !s.anyMember(func(member *Server) bool { return member.CatalogOf != nil }) {
		return s
	}
	members := make([]*Member, len(s.Members))
	for i, m := range s.Members {
		members[i] = m.with(m.Server.ForUser(userID))
	}
	return s.withSamePrefixes(members)
}

// with returns m's names for another version of its server.
func (m *Member) with(server *Server) *Member {
	other := *m
	other.Server = server
	return &other
}

// withMemberCatalog returns the merge s as it would be if m had these tools.
func (s *Server) withMemberCatalog(m *Member, c *Catalog) *Server {
	members := slices.Clone(s.Members)
	members[slices.Index(members, m)] = m.with(m.Server.WithCatalog(c))
	return s.withSamePrefixes(members)
}

func (s *Server) anyMember(is func(member *Server) bool) bool {
	return slices.ContainsFunc(s.Members, func(m *Member) bool { return is(m.Server) })
}

// memberAllows reports whether the member that has what a merge calls name allows it to who.
// A URI that is not a merged one may be any member's. A server that is no merge has no member to object.
func (s *Server) memberAllows(who Who, kind Kind, name string) bool {
	if !s.IsMerge() {
		return true
	}
	if m, own := s.MemberOf(kind, name); m != nil {
		return m.Server.Allows(who, kind, own)
	}
	return kind == ResourceURIs && s.anyMember(func(member *Server) bool { return member.Allows(who, kind, name) })
}

// Home returns the server whose tool this is, and its name there: a merge's member, or else s itself.
func (s *Server) Home(tool string) (_ *Server, own string) {
	if m, own := s.MemberOf(Tools, tool); m != nil {
		return m.Server, own
	}
	return s, tool
}

// MemberOfScope returns the member to whose tools scope is confined: it is PREFIX_*, or the scope of one tool.
// Otherwise it returns nil.
func (s *Server) MemberOfScope(scope string) *Member {
	if tool, ok := s.ToolOfScope(scope); ok {
		m, _ := s.MemberOf(Tools, tool)
		return m
	}
	for _, m := range s.Members {
		if scope == m.AllToolsScope() {
			return m
		}
	}
	return nil
}

// noScope is a packed scope without a digest. It covers nothing.
const noScope = packedPrefix

// ScopesAtMember returns the scopes of m that give exactly what held, which are the merge's, give there.
// tool is m's own name for a tool that is being called, or "". A named scope may cover it though it is not listed.
//
// The result is empty only if held is, since empty maximum scopes are no limit. If held gives nothing at m,
// the result is one scope that covers nothing.
func (s *Server) ScopesAtMember(m *Member, held []string, tool string) []string {
	if len(held) == 0 {
		return nil
	}
	scopes := Filter(held, func(scope string) bool { return slices.Contains(UmbrellaScopes, scope) })
	if slices.Contains(held, AllTools) || slices.Contains(held, m.AllToolsScope()) {
		return Union(scopes, AllTools)
	}
	for _, scope := range s.Unpack(held) {
		for _, own := range s.toolsAtMember(m, scope, tool) {
			scopes = append(scopes, m.Server.ToolScope(own))
		}
	}
	if len(scopes) == 0 {
		return []string{noScope}
	}
	return Union(nil, scopes...)
}

// toolsAtMember returns m's own names for the tools that a tool's scope, or one that the operator has named, covers.
func (s *Server) toolsAtMember(m *Member, scope, called string) (tools []string) {
	if name, ok := s.ToolOfScope(scope); ok {
		if own, ok := m.OwnName(Tools, name); ok {
			return []string{own}
		}
		return nil
	}
	patterns := s.NamedScopes[scope]
	if patterns == nil || s.MemberOfScope(scope) != nil {
		return nil
	}
	addIfCovered := func(own string) {
		name, ok := m.MergedName(Tools, own)
		if ok && MatchList(patterns, name) {
			tools = append(tools, own)
		}
	}
	for _, listed := range m.Server.Catalog.Tools() {
		addIfCovered(listed.Name)
	}
	if called != "" {
		addIfCovered(called)
	}
	return tools
}
