package gateway

import (
	"bytes"
	"net/http"
	"sync/atomic"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
)

// A member's session may have expired, and the merge then sends the call again in a new one.
// This file lets that call pass on the approval and the share of the limits that it has had already.

// admission is what a tool's call has got for its approval and its share of the limits.
type admission struct {
	// These must be the same for a second Send.
	member   *member
	access   *mergeAccess
	original []byte

	body     []byte // as it was admitted, with its handles opened and the arguments that were approved
	tasks    []string
	approved *approvedCall
	detail   string

	isSpent atomic.Bool
}

// noteAdmission keeps the admission of a call that has used something up. That of a second Send is not kept.
func (x *memberExchange) noteAdmission() {
	hasUsedAnything := x.out.approved != nil || len(x.server.limits) > 0
	if !hasUsedAnything || x.Call.Method != mcpwire.MethodCallTool || x.use.earlier != nil {
		return
	}
	x.admission = &admission{
		member:   x.use.member,
		access:   x.access,
		original: x.request.Body,
		body:     x.Body,
		tasks:    x.out.tasks,
		approved: x.out.approved,
		detail:   x.record.detail,
	}
}

// didNotRun reports whether the backend itself has turned down an admitted call. status is that of the reply.
func (x *memberExchange) didNotRun(status int) bool {
	isRefusal := http.StatusBadRequest <= status && status < http.StatusInternalServerError
	return isRefusal && x.use.backendStatus == status && x.admission != nil
}

// takeAdmission takes r's admission away, and returns it if it is for this very call.
func (x *memberExchange) takeAdmission(r *backend.MemberRequest) *admission {
	earlier, ok := r.Admission.(*admission)
	if !ok {
		return nil
	}
	r.Admission = nil
	isSpent := earlier.isSpent.Swap(true)
	isSameCall := earlier.member == x.use.member && earlier.access == x.access && bytes.Equal(earlier.original, r.Body)
	if isSpent || !isSameCall {
		return nil
	}
	return earlier
}

// admitAgain is admit for a call that the rules still allow, and that did not run when it was first admitted.
func (x *exchange) admitAgain(earlier *admission) {
	x.Body = earlier.body
	x.out.tasks = earlier.tasks
	x.out.approved = earlier.approved
	x.record.detail = earlier.detail
}
