package web

import "github.com/usher-mcp/usher/internal/web/snippets"

// Connect is the front page, which says how to connect a client.
type Connect struct {
	Servers []ServerToConnect
	User    string // empty when nobody is signed in
	Admin   bool
	CSRF    string // for the sign-out form, which posts to /logout
}

// ServerToConnect is a server on the front page. For a stranger it has only Name, URL and Members.
type ServerToConnect struct {
	Name, URL string
	Members   string     // of a merge, in words
	Tools     []ToolName // those that the user may use
	Notes     []string
}

// ToolName is an entry in a list of tools.
type ToolName struct {
	Name          string
	NeedsApproval bool
}

func (Connect) file() string { return "connect.html" }

// HasCopyButtons is part of pageWithCopyButtons.
func (c Connect) HasCopyButtons() bool { return len(c.Servers) > 0 }

// Guides returns the steps for each client.
func (s ServerToConnect) Guides() []snippets.Guide { return snippets.Guides(s.Name, s.URL) }
