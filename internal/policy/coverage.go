package policy

import (
	"slices"
	"strings"
)

// CoversTool reports whether the scopes held cover a call of this tool. To ask about many tools, use Coverage.
func (s *Server) CoversTool(held []string, tool string) bool {
	if slices.Contains(held, AllTools) {
		return true
	}
	return slices.ContainsFunc(held, func(scope string) bool { return s.scopeCoversTool(scope, tool) })
}

// scopeCoversTool reports whether one scope, other than AllTools, covers a call of this tool.
func (s *Server) scopeCoversTool(scope, tool string) bool {
	switch {
	case scope == ReadTools:
		listed, _ := s.Catalog.Tool(tool) // a tool that is not listed is not read-only
		return listed.ReadOnly
	case strings.HasPrefix(scope, packedPrefix):
		return s.packedCoversTool(scope, tool)
	case s.NamedScopes[scope] != nil:
		return MatchList(s.NamedScopes[scope], tool)
	case scope == tool || strings.HasPrefix(scope, toolPrefix):
		name, ok := s.ToolOfScope(scope)
		return ok && name == tool
	}
	return false
}

// CoversScope reports whether held gives everything that scope gives. To ask about many scopes, use Coverage.
func (s *Server) CoversScope(held []string, scope string) bool {
	if slices.Contains(held, scope) {
		return true
	}
	if name, ok := s.ToolOfScope(scope); ok {
		return s.CoversTool(held, name)
	}
	isSetOfTools := scope == ReadTools || s.NamedScopes[scope] != nil
	return isSetOfTools && slices.Contains(held, AllTools)
}

// Coverage is an index of some scopes on one server. It answers as the Server's
// methods of the same names do, in a time that does not grow with the scopes.
type Coverage struct {
	server  *Server
	scopes  map[string]bool // every scope held
	tools   map[string]bool // the tools whose own scope is held
	digests map[string]bool // the digests in the packed scopes
	broad   []string        // the umbrella scopes for tools, and the named scopes
}

// Coverage indexes the scopes held.
func (s *Server) Coverage(held []string) *Coverage {
	c := &Coverage{server: s, scopes: map[string]bool{}, tools: map[string]bool{}, digests: map[string]bool{}}
	for _, scope := range held {
		if c.scopes[scope] {
			continue
		}
		c.scopes[scope] = true
		if name, ok := s.ToolOfScope(scope); ok {
			c.tools[name] = true
		} else if scope == AllTools || scope == ReadTools || s.NamedScopes[scope] != nil {
			c.broad = append(c.broad, scope)
		}
		for d := range digestsIn(scope) {
			c.digests[d] = true
		}
	}
	return c
}

// CoversTool reports whether the scopes cover a call of this tool.
func (c *Coverage) CoversTool(tool string) bool {
	if c.tools[tool] || c.server.CoversTool(c.broad, tool) {
		return true
	}
	if len(c.digests) == 0 {
		return false
	}
	d, ok := c.server.digestOf(tool)
	return ok && c.digests[d]
}

// CoversScope reports whether the scopes give everything that scope gives.
func (c *Coverage) CoversScope(scope string) bool {
	if c.scopes[scope] {
		return true
	}
	if name, ok := c.server.ToolOfScope(scope); ok {
		return c.CoversTool(name)
	}
	return c.server.CoversScope(c.broad, scope)
}

// ToolsIn lists the catalog's tools that scopes cover, and then the unlisted ones that they name.
func (s *Server) ToolsIn(scopes []string) (tools []Tool) {
	coverage := s.Coverage(scopes)
	for _, tool := range s.Catalog.Tools() {
		if coverage.CoversTool(tool.Name) {
			tools = append(tools, tool)
		}
	}
	var unlisted []string
	for _, scope := range scopes {
		name, ok := s.ToolOfScope(scope)
		if !ok {
			continue
		}
		if _, listed := s.Catalog.Tool(name); !listed {
			unlisted = append(unlisted, name)
		}
	}
	for _, name := range Union(nil, unlisted...) {
		tools = append(tools, Tool{Name: name})
	}
	return tools
}
