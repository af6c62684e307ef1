package gateway

import "github.com/usher-mcp/usher/internal/mcpwire"

// withoutRoots are the edits for a server without client_roots. Some servers take a client's roots in place of
// the folders that the operator gave them. So it is not offered roots, and every answer that has some is emptied.
var withoutRoots = []mcpwire.Edit{
	{Path: mcpwire.Path{"params", "capabilities", "roots"}, Change: mcpwire.Remove},
	{Path: mcpwire.Path{"params", "_meta", mcpwire.MetaClientCapabilities, "roots"}, Change: mcpwire.Remove},
	{Path: mcpwire.Path{"result", "roots"}, Change: noRoots},
	{Path: mcpwire.Path{"params", "inputResponses", mcpwire.AnyMember, "roots"}, Change: noRoots},
}

func noRoots([]byte) ([]byte, error) { return []byte("[]"), nil }
