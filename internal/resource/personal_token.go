package resource

import (
	"fmt"
	"net/http"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

// WithoutStepUp returns what takes the place of d, a step-up challenge, for a personal token.
// No sign-in can add a scope to such a token, so its user is told to make another.
func (d *Denial) WithoutStepUp(call *mcpwire.Call, header http.Header) *Denial {
	modern := mcpwire.IsModern(header)
	reason := "the personal token lacks the scope " + d.Missing[0]
	if list := mcpwire.ListOf(call.Method); list != nil {
		return nothingToList(list, modern).because("%s", reason)
	}
	text := fmt.Sprintf("Not run: %s. A token cannot be changed; make a new one that includes it.", reason)
	refusal := ToolError(InsufficientScope, reason, text, modern)
	refusal.Error.Data = d.Error.Data
	if call.Method != mcpwire.MethodCallTool {
		refusal.Result = nil // only a tool's result can say that it is an error
	}
	return refusal
}
