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
	"github.com/usher-mcp/usher/internal/resource"
)

// This file finds out how an audited call has ended. Where Usher does not see the response, it reports no outcome.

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
		r.exchange.endWith(r.exchange.outcomeOf(answer))
	}
	return n, err
}

// watchReply makes the call's record learn its outcome from reply.
func (x *exchange) watchReply(reply *http.Response, isStream bool) {
	if x.record.progress == nil {
		return
	}
	isAnsweredElsewhere := reply.StatusCode == http.StatusAccepted || x.out.usesHTTPSSE()
	switch {
	case reply.StatusCode >= http.StatusMultipleChoices:
		x.endWith(audit.Error, x.orUnlisted(fmt.Sprintf("the server answered with HTTP status %d", reply.StatusCode)))
	case isAnsweredElsewhere, !x.Call.IsRequest(), isEncoded(reply):
		x.endWith("", "")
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

func (x *exchange) outcomeOf(answer mcpwire.Answer) (outcome, reason string) {
	isTool := x.Call.Method == mcpwire.MethodCallTool
	switch {
	case answer == mcpwire.InterimResult:
		return "", ""
	case answer == mcpwire.ErrorAnswer:
		return audit.Error, x.orUnlisted("")
	case answer == mcpwire.FailedResult && isTool:
		return audit.ToolError, x.orUnlisted("")
	}
	return audit.OK, ""
}

// orUnlisted returns the likely reason why a call has failed, if it names a tool that the server does not list.
func (x *exchange) orUnlisted(reason string) string {
	catalog := x.server.protected.Server.Catalog
	_, isListed := catalog.Tool(x.Call.Name.Value)
	if x.Call.Method != mcpwire.MethodCallTool || isListed || len(catalog.Tools()) == 0 {
		return reason
	}
	const unlisted = "no such tool: the server does not list it"
	if reason == "" {
		return unlisted
	}
	return reason + "; " + unlisted
}

// auditEnd ends the record of a call whose response has not passed.
func (x *exchange) auditEnd() {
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
	clientLeft := x.HTTP.Context().Err() != nil || errors.Is(failure, errClientGone)
	switch {
	case errors.Is(cause, resource.ErrInvalidToken):
		return audit.Cancelled, "its caller lost access: " + cmp.Or(audit.ExplanationOf(cause).Reason, cause.Error())
	case cause != nil && !clientLeft:
		return audit.Cancelled, "Usher stopped"
	case x.record.reply.watcher.IsResumable(): // the client may get the response on another stream
		return "", ""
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

// endWith tells the audit log and the metrics how the call has ended.
func (x *exchange) endWith(outcome, reason string) {
	x.record.ended = true
	ending := audit.Ending{Outcome: outcome, Reason: reason, Duration: time.Since(x.record.began)}
	ending = x.record.progress.End(ending)
	s := x.server
	if s.ToolCallEnded != nil && x.Call.Method == mcpwire.MethodCallTool && ending.Outcome != "" {
		listed, _ := s.protected.Server.Catalog.Tool(x.Call.Name.Value)
		s.ToolCallEnded(s.resource, listed.Name, ending)
	}
}

// noteSending lets a later cancellation find an audited call. If the request is itself a cancellation, it notes that
// in the record of the call that it names. The ids are those that the backend sees.
func (x *exchange) noteSending() {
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
			call.record.progress.Cancel(time.Since(call.record.began))
		}
	}
}
