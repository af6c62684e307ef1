package gateway

import "github.com/usher-mcp/usher/internal/mcpwire"

// withoutRoots are the edits for a server without client_roots. Some servers take a client's roots in place of
// the folders that the operator gave them. So it is not offered roots, and every answer that has some is emptied.
var withoutRoots = []mcpwire.Edit{
	{Path: mcpwire.PathRootsCapability, Change: mcpwire.Remove},
	{Path: mcpwire.PathModernRootsCapability, Change: mcpwire.Remove},
	{Path: mcpwire.PathRoots, Change: noRoots},
	{Path: mcpwire.PathModernRoots, Change: noRoots},
}

func noRoots([]byte) ([]byte, error) { return []byte("[]"), nil }
