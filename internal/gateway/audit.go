package gateway

import (
	"cmp"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/resource"
)

// callRecord is what the audit log is to learn of one request.
type callRecord struct {
	detail string // of a call that was allowed, such as who approved it
}

// auditDenial records a call that does not pass.
func (x *exchange) auditDenial(denial *resource.Denial) { x.auditToolCall(denial.Decision, denial.Reason) }

// auditToolCall records the decision, if the request is the call of a tool.
func (x *exchange) auditToolCall(decision, reason string) {
	if x.Call.Method != mcpwire.MethodCallTool {
		return
	}
	x.server.Audit.Record(x.HTTP.Context(), audit.Event{
		Type:     audit.ToolCall,
		User:     cmp.Or(x.Caller.User, x.Caller.Subject),
		Client:   x.Caller.ClientID,
		Server:   x.server.resource,
		Grant:    x.Caller.GrantID,
		Tool:     x.Call.Name.Value,
		Decision: decision,
		Detail:   x.record.detail,
		Reason:   reason,
	})
}
