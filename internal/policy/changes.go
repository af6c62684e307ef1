package policy

// What happens when a server's tools change after they were first listed.
const (
	ChangesAllow = "allow" // nothing
	ChangesWarn  = "warn"  // an event
	ChangesBlock = "block" // an event, and the tool is hidden and refused until it is accepted
)

// IsBlocked reports whether a tool is withheld from everybody, because it is new or has changed.
func (s *Server) IsBlocked(tool string) bool {
	_, listed := s.Catalog.Tool(tool)
	return s.ToolChanges == ChangesBlock && !listed
}
