package gateway

import (
	"bytes"
	"io"
	"net/http"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
)

// This file learns whether a server with user_auth speaks 2026-07-28, for the clients of users who have no link.
// A client's request that succeeds on that revision proves nothing, since older servers may ignore its header.

// noteListingsRevision learns from a request that has succeeded, if it is Usher's own for the tools.
func (b *managedBackend) noteListingsRevision(r *backend.Request) {
	if r.Listing != nil && mcpwire.HeadOf(r.Body).Method == mcpwire.MethodListTools {
		b.speaksModern.Store(mcpwire.IsModern(r.Header))
	}
}

// noteDiscoveredRevisions learns from the answer to a client's server/discover, which has this id.
// It leaves the reply to be read from its start.
func (b *managedBackend) noteDiscoveredRevisions(reply *http.Response, id []byte) {
	var read bytes.Buffer
	peeked := *reply
	readFrom(&peeked, io.TeeReader(reply.Body, &read))
	response, _, err := readResponse(&peeked, id)
	readFrom(reply, io.MultiReader(&read, reply.Body))
	if err == nil && response.Result != nil {
		b.speaksModern.Store(mcpwire.OffersModern(response.Result))
	}
}
