package policy

import "slices"

// IsReadOnlyTool reports whether the server marks this tool as read-only. A tool that is not listed is not.
func (s *Server) IsReadOnlyTool(name string) bool { return s.scopeCoversTool(ReadTools, name) }

// IsReadOnlyScope reports whether scope gives only read-only tools, or the reading of resources or prompts.
func (s *Server) IsReadOnlyScope(scope string) bool {
	return s.CoversScope([]string{ReadTools, AllResources, AllPrompts}, scope)
}

// KeepReadOnly returns as much of scopes as is read-only. AllTools gives way to ReadTools, and a named scope to those
// of its listed tools that are read-only.
func (s *Server) KeepReadOnly(scopes []string) []string {
	kept := Filter(scopes, s.IsReadOnlyScope)
	if slices.Contains(scopes, AllTools) {
		return Union([]string{ReadTools}, kept...)
	}
	covered := s.Coverage(kept)
	for _, tool := range s.ToolsIn(scopes) {
		if tool.ReadOnly && !covered.CoversTool(tool.Name) {
			kept = append(kept, s.ToolScope(tool.Name))
		}
	}
	return kept
}
