package policy

// AllowedScopes returns those of scopes that are of use to who: the scope of a tool that the rules allow,
// and a broader scope if they allow anything of its kind.
func (s *Server) AllowedScopes(who Who, scopes []string) []string {
	return Filter(scopes, func(scope string) bool {
		if name, ok := s.ToolOfScope(scope); ok {
			return s.MayAllowTool(who, name)
		}
		if m := s.MemberOfScope(scope); m != nil && !m.Server.AllowsAny(who, Tools) {
			return false
		}
		return s.AllowsAny(who, kindOf(scope))
	})
}

// kindOf returns the kind of thing that scope covers.
func kindOf(scope string) Kind {
	switch scope {
	case AllPrompts:
		return Prompts
	case AllResources:
		return ResourceURIs
	}
	return Tools
}

// ScopesForToken returns the scopes that a token for who may carry, out of scopes.
//
// The gateway applies the rules to each call, but a self-guarded server knows neither rules nor named scopes.
// In a token for such a server, a scope that it would misread gives way to those of its tools that the rules allow.
func (s *Server) ScopesForToken(who Who, scopes []string) []string {
	scopes = s.AllowedScopes(who, scopes)
	if !s.SelfGuarded {
		return scopes
	}
	var issued []string
	for _, scope := range scopes {
		if s.isSelfContained(who, scope) {
			issued = append(issued, scope)
			continue
		}
		for _, tool := range s.ToolsIn([]string{scope}) {
			if s.Allows(who, Tools, tool.Name) {
				issued = append(issued, s.ToolScope(tool.Name))
			}
		}
	}
	return Union(nil, issued...)
}

// isSelfContained reports whether one of who's allowed scopes means the same without the rules and named scopes.
func (s *Server) isSelfContained(who Who, scope string) bool {
	if _, ok := s.ToolOfScope(scope); ok {
		return true
	}
	return s.NamedScopes[scope] == nil && s.AllowsAll(who, kindOf(scope))
}

// LimitScopes returns as much of scopes as maxScopes cover. If maxScopes is empty, there is no limit.
func (s *Server) LimitScopes(scopes, maxScopes []string) []string {
	if len(maxScopes) == 0 {
		return scopes
	}
	maximum := s.Coverage(maxScopes)
	limited := Filter(scopes, maximum.CoversScope)
	if len(limited) == len(scopes) {
		return limited
	}
	if s.LacksUserTools() { // the gateway holds each call to the maximum
		limited = Filter(scopes, func(scope string) bool {
			return maximum.CoversScope(scope) || s.mayOverlap(scope, maxScopes)
		})
	}

	// A broad scope that exceeds the maximum gives way to those of the maximum scopes that it covers.
	wanted := s.Coverage(scopes)
	kept := s.Coverage(limited)
	narrower := Filter(maxScopes, func(scope string) bool {
		return wanted.CoversScope(scope) && !kept.CoversScope(scope)
	})
	limited = Union(limited, narrower...)

	// Where a scope and the maximum only overlap, each tool that they share gets its own scope.
	kept = s.Coverage(limited)
	exceeding := Filter(scopes, func(scope string) bool { return !maximum.CoversScope(scope) })
	for _, tool := range s.ToolsIn(exceeding) {
		if maximum.CoversTool(tool.Name) && !kept.CoversTool(tool.Name) {
			limited = append(limited, s.ToolScope(tool.Name))
		}
	}
	return limited
}
