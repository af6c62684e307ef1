package stdio

import (
	"net/http"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

// refusal is the answer to a message that reached no process.
type refusal struct {
	status int
	cause  *mcpwire.Error
}

var (
	notJSON    = badRequest(mcpwire.Errorf(mcpwire.CodeParse, "The body cannot be read as JSON"))
	noSession  = invalidRequest(http.StatusNotFound, "No such session; initialize again")
	noAnswer   = invalidRequest(http.StatusBadRequest, "The MCP server did not answer server/discover; use initialize")
	noRoom     = unavailable("No process of this MCP server is free; try again shortly")
	notReading = unavailable("The MCP server is not reading its input; try again shortly")
)

func badRequest(cause *mcpwire.Error) *refusal { return &refusal{http.StatusBadRequest, cause} }

func invalidRequest(status int, message string) *refusal {
	return &refusal{status, &mcpwire.Error{Code: mcpwire.CodeInvalidRequest, Message: message}}
}

func unavailable(message string) *refusal {
	return &refusal{http.StatusServiceUnavailable, &mcpwire.Error{Code: mcpwire.CodeInternal, Message: message}}
}

func (r *refusal) write(w http.ResponseWriter, id []byte) {
	if r.status == http.StatusServiceUnavailable {
		w.Header().Set("Retry-After", "5")
	}
	writeJSON(w, r.status, r.cause.For(id).Bytes())
}
