package gateway

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
)

// This file finds out how an audited call has ended. Where Usher cannot know, it reports a reason and no outcome.

// sentCall is a call whose event waits for its outcome. Over HTTP+SSE it outlasts its request.
type sentCall struct {
	server   *server
	catalog  *policy.Catalog // by which it was decided
	isTool   bool
	tool     string
	progress *audit.Progress
	began    time.Time
}

// watchedReply is the body of a backend's reply. It ends the call's record as soon as the response has passed,
// because a backend may keep its stream open after that.
type watchedReply struct {
	io.ReadCloser
	exchange *exchange
	watcher  mcpwire.AnswerWatcher
}

func (r *watchedReply) Read(p []byte) (int, error) {
	n, err := r.ReadCloser.Read(p)
	if r.watcher.Answer() != mcpwire.NoAnswer {
		return n, err
	}
	r.watcher.Watch(p[:n])
	if errors.Is(err, io.EOF) {
		r.watcher.End()
	}
	if answer := r.watcher.Answer(); answer != mcpwire.NoAnswer {
		r.exchange.endWith(r.exchange.record.outcomeOf(answer))
	}
	return n, err
}

// watchReply makes the call's record learn its outcome from reply.
func (x *exchange) watchReply(reply *http.Response, isStream bool) {
	if isStream && x.mayOpenHTTPSSE() {
		x.watchHTTPSSE(reply)
	}
	if x.record.progress == nil {
		return
	}
	switch {
	case reply.StatusCode >= http.StatusMultipleChoices:
		reason := fmt.Sprintf("the server answered with HTTP status %d", reply.StatusCode)
		x.endWith(audit.Error, x.record.orUnlisted(reason))
	case x.record.stream != nil:
		x.record.ended = true
	case !x.Call.IsRequest():
		x.endWith("", "no outcome: it has no id, and so gets no response")
	case reply.StatusCode == http.StatusAccepted, x.out.usesHTTPSSE():
		x.endWith("", "no outcome: its response goes to a stream that this process does not follow")
	case isEncoded(reply):
		x.endWith("", "no outcome: the reply is in an encoding that Usher cannot read")
	default:
		x.record.reply = watchedReply{ReadCloser: reply.Body, exchange: x}
		if isStream {
			x.record.reply.watcher.ExpectStream(x.idAtBackend())
		}
		reply.Body = &x.record.reply
	}
}

// idAtBackend returns the id under which the backend knows the request.
func (x *exchange) idAtBackend() []byte {
	if x.out.alias != nil {
		return x.out.alias
	}
	return x.Call.ID
}

func (c *sentCall) outcomeOf(answer mcpwire.Answer) (outcome, reason string) {
	switch {
	case answer == mcpwire.InterimResult:
		return "", "no outcome: the result asks for input, or begins a task"
	case answer == mcpwire.ErrorAnswer:
		return audit.Error, c.orUnlisted("")
	case answer == mcpwire.FailedResult && c.isTool:
		return audit.ToolError, c.orUnlisted("")
	}
	return audit.OK, ""
}

// orUnlisted returns the likely reason why a call has failed, if it names a tool that the server does not list.
func (c *sentCall) orUnlisted(reason string) string {
	_, isListed := c.catalog.Tool(c.tool)
	if !c.isTool || isListed || len(c.catalog.Tools()) == 0 {
		return reason
	}
	const unlisted = "no such tool: the server does not list it"
	if reason == "" {
		return unlisted
	}
	return reason + "; " + unlisted
}

// auditEnd ends the record of each call whose response was to pass in this reply, and has not.
func (x *exchange) auditEnd() {
	if x.inFlight.sseCalls != nil {
		x.inFlight.sseCalls.close(x.outcomeWithoutAnswer())
	}
	if x.record.progress == nil || x.record.ended {
		return
	}
	outcome, reason := x.outcomeWithoutAnswer()
	if !x.sent {
		reason = "never sent: " + reason
	}
	x.endWith(outcome, reason)
}

// outcomeWithoutAnswer has no text of the backend's in its reasons, since that could be a part of a result.
func (x *exchange) outcomeWithoutAnswer() (outcome, reason string) {
	cause := context.Cause(x.ctx)
	failure := x.record.failure
	hasStoppedReading := errors.Is(failure, errClientGone) || errors.Is(cause, errClientGone) // the cause, at a member
	clientLeft := x.HTTP.Context().Err() != nil || hasStoppedReading
	switch {
	case errors.Is(cause, resource.ErrInvalidToken):
		return audit.Cancelled, "its caller lost access: " + cmp.Or(audit.ExplanationOf(cause).Reason, cause.Error())
	case errors.Is(cause, errLinkWithdrawn):
		return audit.Cancelled, cause.Error()
	case cause != nil && !clientLeft:
		return audit.Cancelled, "Usher stopped"
	case clientLeft && x.server.inFlight.isDraining(): // a shutdown closes the connections that outlast its grace
		return audit.Cancelled, "Usher stopped, or the client hung up while it was stopping"
	case x.record.reply.watcher.IsResumable():
		return "", "no outcome: its stream ended, and the client may get the response on another"
	case clientLeft:
		return audit.Cancelled, "the connection to the client closed"
	case failure == nil:
		return audit.Error, "the server's reply held no response"
	}
	if refusal, ok := errors.AsType[*oauth.Error](failure); ok {
		return audit.Error, refusal.Description
	}
	return audit.Error, "the server's reply broke off"
}

// endWith ends the record of the request's own call, unless its stream of HTTP+SSE has done so.
func (x *exchange) endWith(outcome, reason string) {
	x.record.ended = true
	if x.record.stream == nil {
		x.record.end(outcome, reason)
		return
	}
	x.record.stream.endCall(x.record.progress, outcome, reason)
}

// end tells the audit log and the metrics how the call has ended.
func (c *sentCall) end(outcome, reason string) {
	ending := c.progress.End(audit.Ending{Outcome: outcome, Reason: reason, Duration: time.Since(c.began)})
	s := c.server
	if s.ToolCallEnded != nil && c.isTool && ending.Outcome != "" {
		listed, _ := s.protected.Server.Catalog.Tool(c.tool)
		s.ToolCallEnded(s.resource, listed.Name, ending)
	}
}

func (c *sentCall) noteCancellation() { c.progress.Cancel(time.Since(c.began)) }

// noteSending lets a later cancellation find an audited call. If the request is itself a cancellation, it notes that
// in the record of the call that it names. The ids are those that the backend sees.
func (x *exchange) noteSending() {
	if x.out.usesHTTPSSE() {
		x.noteSendingOverHTTPSSE()
		return
	}
	if x.record.progress != nil {
		x.inFlight.audited.Store(x)
	}
	if x.Call.Method != mcpwire.MethodCancelled {
		return
	}
	id := mcpwire.Member(x.Body, mcpwire.PathCancelledID...)
	for _, call := range x.server.inFlight.auditedCallsOf(x.Caller.Owner()) {
		sameSession := call.server.backend == x.server.backend &&
			call.HTTP.Header.Get(mcpwire.HeaderSession) == x.HTTP.Header.Get(mcpwire.HeaderSession)
		if sameSession && mcpwire.SameID(call.idAtBackend(), id) {
			call.record.noteCancellation()
		}
	}
}
