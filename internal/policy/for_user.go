package policy

import (
	"slices"
	"strings"
)

// A server with NeedsLink has no tools of its own: each user's link shows theirs. Until those are known, as at the
// authorization endpoint or before the user has linked, nothing is taken out of a grant or a token that a listing
// could allow. That gives nothing away, because the gateway decides each call by the caller's own listing.

// ForUser returns s with the tools that this user's linked account shows. Any other server is the same for everybody.
func (s *Server) ForUser(userID string) *Server {
	if s.IsMerge() && userID != "" {
		return s.mergeForUser(userID)
	}
	if s.CatalogOf == nil || userID == "" {
		return s
	}
	return s.WithCatalog(s.CatalogOf(userID))
}

// ForUser returns each of the servers as Server.ForUser does.
func (ss Servers) ForUser(userID string) Servers {
	own := make(Servers, len(ss))
	for i, s := range ss {
		own[i] = s.ForUser(userID)
	}
	return own
}

// WithCatalog returns a copy of s that has these tools.
func (s *Server) WithCatalog(c *Catalog) *Server {
	own := *s
	own.Catalog = c
	return &own
}

// LacksUserTools reports whether s is listed for each user, and has no user's listing, or has such a member.
func (s *Server) LacksUserTools() bool {
	return (s.NeedsLink && !s.Catalog.IsFilled()) || s.anyMember((*Server).LacksUserTools)
}

// isUserTool reports whether a tool with this name would be one of a linked account.
func (s *Server) isUserTool(tool string) bool {
	home, _ := s.Home(tool)
	return home.NeedsLink
}

// MayNameUserTool reports whether scope is a plain word, of which only a user's listing can tell if it names a tool.
// One that begins with the server's name and a slash is read as SERVER/scope.
func (s *Server) MayNameUserTool(scope string) bool {
	isPlainWord := IsPlainScope(scope) && s.NamedScopes[scope] == nil && !strings.HasPrefix(scope, s.Name+"/")
	return isPlainWord && s.isUserTool(scope)
}

// MayAllowTool reports whether the rules allow who this tool, or could once the user's tools are known.
func (s *Server) MayAllowTool(who Who, tool string) bool {
	home, _ := s.Home(tool)
	if home.IsMerge() || !home.LacksUserTools() {
		return s.Allows(who, Tools, tool)
	}
	return slices.ContainsFunc(s.waysToList(tool), func(listed *Server) bool { return listed.Allows(who, Tools, tool) })
}

// waysToList returns s as it would be with the tool listed as read-only, and as writable.
func (s *Server) waysToList(tool string) []*Server {
	listing := func(readOnly bool) *Server {
		if m, own := s.MemberOf(Tools, tool); m != nil {
			return s.withMemberCatalog(m, NewCatalog([]Tool{{Name: own, ReadOnly: readOnly}}))
		}
		return s.WithCatalog(NewCatalog([]Tool{{Name: tool, ReadOnly: readOnly}}))
	}
	return []*Server{listing(true), listing(false)}
}

// mayOverlap reports whether scope and maxScopes could share a tool, once the user's tools are known.
func (s *Server) mayOverlap(scope string, maxScopes []string) bool {
	isForTools := func(scope string) bool {
		if m := s.MemberOfScope(scope); m != nil {
			return m.Server.LacksUserTools()
		}
		_, isOneTool := s.ToolOfScope(scope)
		return isOneTool || s.IsToolSet(scope)
	}
	switch {
	case scope == ReadTools:
		return slices.ContainsFunc(maxScopes, isForTools)
	case slices.Contains(maxScopes, ReadTools):
		return isForTools(scope) && scope != AllTools // AllTools gives way to the maximum scopes themselves
	}
	// A listed tool may match a named scope and one of the maximum's.
	isNamed := func(scope string) bool { return s.NamedScopes[scope] != nil && isForTools(scope) }
	return isNamed(scope) && slices.ContainsFunc(maxScopes, func(other string) bool {
		ofTwoMembers := s.MemberOfScope(scope) != nil && s.MemberOfScope(other) != nil
		return isNamed(other) && !ofTwoMembers
	})
}
