package policy

// What happens when a server's tools change after they were first listed.
const (
	ChangesAllow = "allow" // nothing
	ChangesWarn  = "warn"  // an event
	ChangesBlock = "block" // an event, and the tool is hidden and refused until it is accepted
)

// IsBlocked reports whether a tool is withheld from everybody, because it is new or has changed.
// One that has changed stays in the Catalog as it was accepted, so that tokens keep its scope.
// Without a user's listing nothing is known to be blocked, so that they can consent. See CouldUse in package resource.
func (s *Server) IsBlocked(tool string) bool {
	home, own := s.Home(tool)
	return home.ToolChanges == ChangesBlock && !home.Catalog.current().accepted[own] && !home.LacksUserTools()
}

// WatchesChanges reports whether changes are looked for under this value of tool_changes.
func WatchesChanges(mode string) bool { return mode == ChangesWarn || mode == ChangesBlock }
