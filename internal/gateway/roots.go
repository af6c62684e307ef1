package gateway

import "github.com/usher-mcp/usher/internal/mcpwire"

// Some servers take a client's roots in place of the folders that the operator gave them.
// Unless client_roots is set, a server is not offered roots, and every answer that has some is emptied.

const methodRootsChanged = "notifications/roots/list_changed"

var withoutRoots = []mcpwire.Edit{
	{Path: mcpwire.Path{"params", "capabilities", "roots"}, Change: mcpwire.Remove},
	{Path: mcpwire.Path{"params", "_meta", "io.modelcontextprotocol/clientCapabilities", "roots"}, Change: mcpwire.Remove},
	{Path: mcpwire.Path{"result", "roots"}, Change: noRoots},
	{Path: mcpwire.Path{"params", "inputResponses", mcpwire.AnyMember, "roots"}, Change: noRoots},
}

func noRoots([]byte) ([]byte, error) { return []byte("[]"), nil }
