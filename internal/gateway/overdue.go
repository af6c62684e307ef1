package gateway

import (
	"fmt"
	"net/http"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/resource"
)

// promptTimeout ends before the minute that proxies and clients commonly wait, so that they get the reason.
const promptTimeout = 55 * time.Second

// isPrompt reports whether a working server answers method at once. Any other call takes as long as its client waits.
func isPrompt(method string) bool {
	return method == "initialize" || method == "server/discover" || method == "ping" || resource.IsList(method)
}

func (f *flight) endIfOverdue() {
	switch {
	case !f.awaited.Load():
	case f.seen.IsZero():
		f.seen = time.Now()
	case time.Since(f.seen) >= promptTimeout:
		f.cancel(&oauth.Error{
			Code: oauth.TemporarilyUnavailable, Description: "the MCP server behind this address did not answer in time", Status: http.StatusGatewayTimeout,
			Cause: fmt.Errorf("%s took a request and has not answered for %v; see whether it hangs", f.server.backend.name, promptTimeout),
		})
	}
}
