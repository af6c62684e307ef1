package audit

// How a call that was allowed has ended.
const (
	OK        = "ok"
	ToolError = "tool_error" // a result with isError
	Error     = "error"      // a JSON-RPC or HTTP error, or a reply that broke off
	Cancelled = "cancelled"  // by its client, by a revocation or by a shutdown
)

// Outcomes lists every outcome.
var Outcomes = []string{OK, ToolError, Error, Cancelled}
