package gateway

import (
	"cmp"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/resource"
)

// Review adds to the decision what only the gateway knows: the backend's latest tools, and who owns each handle.
// It audits a tool call that is denied. Send audits one that is allowed.
func (x *exchange) Review(denial *resource.Denial) *resource.Denial {
	if needsStepUp(denial) && x.callsUnlistedTool() {
		// The tool may be new, and covered by a scope such as mcp:tools:read once it is listed.
		x.server.backend.tools.await(x.HTTP.Context())
		denial = x.server.protected.Decide(x.Caller, x.Call, mcpwire.IsModern(x.HTTP.Header))
	}
	if denial == nil {
		denial = x.openHandles()
	}
	if denial == nil {
		return nil
	}

	if needsStepUp(denial) {
		x.noteStepUp(denial)
	}
	x.auditToolCall(denial.Decision)
	if x.out.usesHTTPSSE() {
		return x.denyOverHTTPSSE(denial)
	}
	return denial
}

func needsStepUp(denial *resource.Denial) bool {
	return denial != nil && denial.Decision == resource.InsufficientScope
}

func (x *exchange) callsUnlistedTool() bool {
	_, listed := x.server.protected.Server.Catalog.Tool(x.Call.Name.Value)
	return x.Call.Method == mcpwire.MethodCallTool && !listed
}

// noteStepUp tells the grant about a challenge, for the clients that answer one with a refresh.
func (x *exchange) noteStepUp(denial *resource.Denial) {
	if x.server.otherIssuer != nil {
		return
	}
	again := x.server.Grants.NoteStepUp(x.HTTP.Context(), x.Caller, denial.Missing[0])
	if again {
		// The text must differ from the last, because a client gives up on a challenge that it has seen before.
		denial.Error.Message += " (a refresh does not)"
	}
}

// auditToolCall records the decision, if the request is the call of a tool.
func (x *exchange) auditToolCall(decision string) {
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
	})
}
