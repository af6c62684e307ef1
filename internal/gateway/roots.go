package gateway

import "github.com/usher-mcp/usher/internal/rpc"

// Some servers take a client's roots in place of the folders that the operator gave them.
// Unless client_roots is set, a server is not offered roots, and every answer that has some is emptied.

const methodRootsChanged = "notifications/roots/list_changed"

var withoutRoots = []rpc.Edit{
	{Path: rpc.Path{"params", "capabilities", "roots"}, Change: rpc.Remove},
	{Path: rpc.Path{"params", "_meta", "io.modelcontextprotocol/clientCapabilities", "roots"}, Change: rpc.Remove},
	{Path: rpc.Path{"result", "roots"}, Change: noRoots},
	{Path: rpc.Path{"params", "inputResponses", rpc.AnyMember, "roots"}, Change: noRoots},
}

func noRoots([]byte) ([]byte, error) { return []byte("[]"), nil }
