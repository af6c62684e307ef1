package connect

import (
	"errors"
	"net/http"
	"reflect"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

// header returns the session's headers, or without one those that revision 2026-07-28 takes from the body.
func (r *relay) header(c *call, s *session) http.Header {
	if s != nil {
		return s.header()
	}
	var params []mcpwire.ParamHeader
	if c.Method == mcpwire.MethodCallTool {
		params = r.tools.get(c.Name())
	}
	return mcpwire.ModernHeaders(c.Message, c.revision, params)
}

// forwardModern sends c without a session. A server that refuses the headers has not run the tool,
// so the call is sent once more if the list of tools now gives other headers.
func (r *relay) forwardModern(c *call) error {
	if c.Method != mcpwire.MethodCallTool {
		return r.exchange(c, nil)
	}
	sent := r.header(c, nil)
	firstErr := r.exchange(c, nil)
	if !isHeaderMismatch(firstErr) {
		return firstErr
	}
	if err := r.listTools(c); err != nil {
		r.Warn("cannot list the tools to learn their headers: %v", err)
	}
	if reflect.DeepEqual(sent, r.header(c, nil)) {
		return firstErr
	}
	return r.exchange(c, nil)
}

func isHeaderMismatch(err error) bool {
	refused, ok := errors.AsType[*refusal](err)
	return ok && refused.status == http.StatusBadRequest && refused.code() == mcpwire.CodeHeaderMismatch
}
