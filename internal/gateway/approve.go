package gateway

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/usher-mcp/usher/internal/approval"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/httpx"
)

// This file lets a call that `approve` names pass only with its approval. follow_up.go has the calls that continue one.

func (x *exchange) needsApproval() bool {
	return x.Call.Method == mcpwire.MethodCallTool && x.protected().Server.NeedsApproval(x.Call.Name.Value)
}

// heldCall is a call that needs approval.
type heldCall struct {
	approval.Call
	digest string
	// followUpPurpose seals the state of its follow-ups. It is the same for the call with any input or none.
	followUpPurpose string
}

// admitWithApproval is admit for a call that needs approval.
func (x *exchange) admitWithApproval() *resource.Denial {
	call := heldCall{Call: approval.Call{Caller: x.Caller, Server: x.protected().Server, Tool: x.Call.Name.Value}}
	call.Arguments = x.Call.Arguments
	call.Params = mcpwire.OtherParams(x.Body, false)
	call.Passed = x.passedValues()
	withoutInput, err := x.server.Approvals.Digest(&call.Call)
	if err != nil {
		return x.cannotHold(err)
	}
	call.followUpPurpose = forFollowUp + " " + withoutInput
	if state, ok := followUpState(x.Body); ok {
		return x.admitFollowUp(call.followUpPurpose, state)
	}

	call.digest = withoutInput
	if mcpwire.HasInput(x.Body) { // the backend will read that too, so the approver must see it
		call.Params = mcpwire.OtherParams(x.Body, true)
		call.digest, err = x.server.Approvals.Digest(&call.Call)
		if err != nil {
			return x.cannotHold(err)
		}
	}
	if denial := x.openHandles(); denial != nil {
		return denial
	}
	return x.holdOrRun(&call)
}

// passedValues returns the headers and parameters that the backend gets by pass_headers and pass_query.
func (x *exchange) passedValues() (passed []approval.Passed) {
	add := func(where string, values []string) {
		for _, value := range values {
			passed = append(passed, approval.Passed{Where: where, Value: value})
		}
	}
	for _, name := range x.server.config.PassHeaders {
		add("header "+name, x.out.Header.Values(name))
	}
	var ofStream url.Values // those with which a stream of HTTP+SSE was opened
	if x.out.usesHTTPSSE() {
		ofStream = x.out.Endpoint.Query()
	}
	for _, name := range x.server.config.PassQuery {
		add("query parameter "+name, x.out.Query[name])
		add("query parameter of the stream "+name, ofStream[name])
	}
	return passed
}

// holdOrRun returns nil if it has spent the call's approval.
func (x *exchange) holdOrRun(call *heldCall) *resource.Denial {
	a, err := x.server.Approvals.Hold(x.HTTP.Context(), &call.Call, call.digest)
	if err != nil {
		return x.cannotHold(err)
	}
	if a.State == store.ApprovalPending {
		pending := a
		goesOn := x.awaitPerson(pending.ID, func() bool {
			a, err = x.server.Approvals.Find(x.HTTP.Context(), pending.ID)
			return err != nil || a.State != store.ApprovalPending
		})
		switch {
		case errors.Is(err, store.ErrNotFound):
			return x.toolError(resource.Forbidden, "approval "+pending.ID+" has expired",
				"Not run: nobody approved this call in time. Send it again to ask anew.")
		case err != nil:
			return x.cannotHold(err)
		case !goesOn:
			return x.askForApproval(pending)
		}
		denial := x.decideWithLatestTools(x.server.protected.Decide(x.Caller, x.Call, x.HTTP.Header))
		if denial != nil {
			return denial
		}
	}
	if a.State == store.ApprovalDenied {
		return x.toolError(resource.Forbidden, fmt.Sprintf("approval %s was denied by %s", a.ID, a.DecidedBy.Name),
			"Not run: a person has denied this call. Do not send it again.")
	}
	return x.spendApproval(call, a)
}

// spendApproval takes from the limits first, so that a call which they refuse keeps its approval.
func (x *exchange) spendApproval(call *heldCall, a *store.Approval) *resource.Denial {
	giveBack, denial := x.reserveForApproved()
	if denial != nil {
		return denial
	}
	arguments, err := x.server.Approvals.Spend(x.HTTP.Context(), call.Server, a)
	if err != nil {
		giveBack()
		return x.cannotSpend(a, err)
	}
	if arguments != nil { // they may differ in the order of members, and the approver has seen these
		x.Body = mcpwire.Replace(x.Body, arguments, mcpwire.PathArguments...)
	}
	x.out.approved = &approvedCall{id: a.ID, purpose: call.followUpPurpose}
	x.record.detail = fmt.Sprintf("approved by %s; approval %s", a.DecidedBy.Name, a.ID)
	return nil
}

// cannotSpend answers a call that has lost the race for its approval. It asks for no new one, since the call has run.
func (x *exchange) cannotSpend(a *store.Approval, err error) *resource.Denial {
	if !errors.Is(err, store.ErrNotFound) {
		return x.cannotHold(err)
	}
	return x.toolError(resource.Forbidden, "approval "+a.ID+" was spent by an identical call, or has expired",
		"Not run: an identical call has just used the approval, or it has expired. Sending it again asks anew.")
}

func (x *exchange) askForApproval(a *store.Approval) *resource.Denial {
	rules := x.protected().Server
	needs := "needs another person's approval"
	step := "Give an approver the link"
	if rules.MayApproveOwn(x.Caller.Who, a.Tool) {
		needs = "needs the user's approval"
		step = "Show the user the link"
	}
	l := link{
		id:      a.ID,
		url:     x.server.Approvals.Link(a.ID),
		message: fmt.Sprintf("This call of %s needs approval. The page shows it, and who can approve.", a.Tool),
		text: fmt.Sprintf("Not run yet: this call of the tool %s %s. %s, and once it is approved "+
			"send the identical call again, within %.0f minutes:", a.Tool, needs, step, approval.Lifetime.Minutes()),
	}
	approvers := cmp.Or(rules.DescribeApprovers(a.Tool), approval.Operator.Name)
	reason := fmt.Sprintf("approval %s waits for %s", a.ID, approvers)
	return x.handOver(l, resource.ApprovalRequired, reason)
}

// cannotHold answers a call for an error of package approval.
func (x *exchange) cannotHold(err error) *resource.Denial {
	switch {
	case errors.Is(err, approval.ErrTooLarge):
		return x.toolError(resource.Forbidden, "too large to hold for approval", "Not run: "+err.Error()+".")
	case errors.Is(err, approval.ErrVoid):
		return x.toolError(resource.Forbidden, err.Error(),
			"Not run: the person who approved this call has lost the right to. Make the call again to ask anew.")
	case errors.Is(err, store.ErrTooManyApprovals):
		text := fmt.Sprintf("Not run: too many of your calls, or too large ones, wait for approval or for their "+
			"retry. Each waits for at most %.0f minutes.", approval.Lifetime.Minutes())
		return x.toolError(resource.RateLimited, err.Error(), text)
	}
	s := x.server
	ctx := x.HTTP.Context()
	if ctx.Err() == nil {
		s.logOutage.Do(func() { s.log.ErrorContext(ctx, "cannot check approvals", "server", s.name, "error", err) })
	}
	httpx.SetRetryAfter(x.Writer, time.Second)
	return &resource.Denial{
		Decision: resource.ApprovalRequired,
		Reason:   "the store cannot tell whether the call is approved",
		Status:   http.StatusServiceUnavailable,
		Error:    mcpwire.Errorf(mcpwire.CodeInternal, "Not run: approvals cannot be checked now; try again shortly"),
	}
}

func (x *exchange) toolError(decision, reason, text string) *resource.Denial {
	return resource.ToolError(decision, reason, text, mcpwire.IsModern(x.HTTP.Header))
}
