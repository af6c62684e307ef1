package merge

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/resource"
)

// This file answers a request that its member has not. A member's HTTP status would cost the client more than that
// member: after a 401 it signs in again, and after a 404 it gives up the session with all the others.

// isForGateway reports whether err is about the client's token or session, and not about a member.
func isForGateway(err error) bool {
	_, lacksScope := errors.AsType[*backend.ScopeError](err)
	return lacksScope || errors.Is(err, backend.ErrNoSession) || errors.Is(err, backend.ErrNotAdmitted) ||
		errors.Is(err, resource.ErrInvalidToken)
}

// answerFailure answers a request that has not reached m, or that m has refused. m is nil if none has been found.
func (r *request) answerFailure(m backend.Member, err error) (*http.Response, error) {
	if refusal, isRefusal := errors.AsType[*mcpwire.Error](err); isRefusal {
		return r.refuse(r.statusOf(refusal), refusal), nil
	}
	if m == nil || isForGateway(err) || r.ctx.Err() != nil {
		return nil, err
	}
	return jsonReply(http.StatusOK, r.failureOf(m, err, false).Bytes()), nil
}

func (r *request) statusOf(refusal *mcpwire.Error) int {
	if r.modern && mcpwire.IsModernCode(refusal.Code) {
		return http.StatusBadRequest
	}
	return http.StatusOK
}

// answerError answers a call that has failed before its reply to the client has begun.
func (c *call) answerError(err error) (*http.Response, error) {
	_, isRefusal := errors.AsType[*mcpwire.Error](err)
	switch {
	case c.isCutOff():
		return nil, err
	case c.isAbandoned(): // a cancelled request gets no response
		return unsizedReply(typeEvents, http.NoBody), nil
	case isForGateway(err):
		return nil, err
	case isRefusal:
		return c.answerFailure(c.to.member, err)
	case errors.Is(err, errNoCompletions):
		return c.answer(mcpwire.NoCompletions(c.modern)), nil
	}
	return jsonReply(http.StatusOK, c.failed(err).Bytes()), nil
}

// passRefusal answers for a reply whose status is not 200.
func (c *call) passRefusal() (*http.Response, error) {
	status := c.reply.StatusCode
	refusal := refusalIn(status, peekRefusal(c.reply))
	if wait, err := strconv.Atoi(c.reply.Header.Get("Retry-After")); err == nil && wait > 1 {
		refusal.text = fmt.Sprintf("%s. Try again in %d seconds", strings.TrimSuffix(refusal.text, "."), wait)
	}
	c.readFrom(c.reply)
	m, err := c.messages.Next()
	isAnswer := err == nil && m.IsResponse && m.IsWhole && !c.hasOtherID(m)
	if !isAnswer || !refusal.isAboutRequest() {
		return c.answerError(refusal)
	}
	response, err := mcpwire.RewriteMessage(m.Start, c.responseRewrites(m)...)
	if err != nil {
		return c.answerError(refusal)
	}
	c.drainReply()
	if !c.modern || !c.conn.isModern() || status == http.StatusForbidden {
		status = http.StatusOK
	}
	return jsonReply(status, response), nil
}

// isAboutRequest reports whether e is a JSON-RPC error with the status that 2026-07-28, or Usher's rules, give it.
func (e *refusalError) isAboutRequest() bool {
	switch e.status {
	case http.StatusBadRequest:
		return e.code == mcpwire.CodeInvalidParams || mcpwire.IsModernCode(e.code)
	case http.StatusForbidden:
		return e.code == mcpwire.CodeForbidden
	case http.StatusNotFound:
		return e.code == mcpwire.CodeMethodNotFound
	}
	return false
}

// endOfProcessIn returns nil unless Usher has written response, for a command whose process has ended.
func endOfProcessIn(response []byte) error {
	if !bytes.Contains(response, []byte(backend.NoAnswer)) {
		return nil
	}
	reason, hasEnded := strings.CutPrefix(mcpwire.StringMember(response, "error", "message"), backend.NoAnswer)
	if !hasEnded {
		return nil
	}
	return &refusalError{status: http.StatusBadGateway, text: "its process gave no answer: " + reason}
}

func (c *call) failed(err error) mcpwire.Message {
	return c.failureOf(c.to.member, err, c.mayHaveRun)
}

// failureOf returns the response that names m. For a tool it is a result, so that the model reads it.
func (r *request) failureOf(m backend.Member, err error, mayHaveRun bool) mcpwire.Message {
	if isOutage(err) {
		r.session.noteOutage(m)
		r.merge.logOutage.Do(func() {
			r.merge.config.Log.Warn("a member has not answered "+r.Call.Method,
				"member", m.Names().Server.Name, "error", err.Error())
		})
	}
	text := fmt.Sprintf("The server %s failed: %s.", m.Names().Prefix, strings.TrimSuffix(reasonOf(err), "."))
	if r.Call.Method != mcpwire.MethodCallTool {
		return mcpwire.Errorf(mcpwire.CodeInternal, "%s", text).For(r.Call.ID)
	}
	if mayHaveRun {
		text += " The call may have run, so check before you repeat it."
	} else {
		text += " The call has not run."
	}
	if r.wantsTask() { // its client expects a task, and cannot read a tool's result
		return mcpwire.Errorf(mcpwire.CodeInternal, "%s", text).For(r.Call.ID)
	}
	return mcpwire.Response(r.Call.ID, mcpwire.ToolError(text, r.modern))
}

// isOutage is false where the member works, and only this request has failed.
func isOutage(err error) bool {
	if refusal, isRefusal := errors.AsType[*refusalError](err); isRefusal {
		return refusal.status != http.StatusTooManyRequests && refusal.status != http.StatusRequestEntityTooLarge
	}
	return !isAnyOf(err, errNeedsInput, errEndlessRetries, errTooLarge, backend.ErrAccountBusy, mcpwire.ErrValueTooLong)
}

// reasonOf returns what a client may know of err. Any other error might hold an address or a secret.
func reasonOf(err error) string {
	if refusal, isRefusal := errors.AsType[*refusalError](err); isRefusal {
		return refusal.text
	}
	if refusal, isRefusal := errors.AsType[*oauth.Error](err); isRefusal && refusal.Description != "" {
		return refusal.Description
	}
	shown := []error{
		errBrokeOff, errExpired, errNoHandshake, errOtherID, errNeedsInput, errEndlessRetries, errTooLarge,
		mcpwire.ErrValueTooLong, mcpwire.ErrNotJSON,
	}
	for _, known := range shown {
		if errors.Is(err, known) {
			return known.Error()
		}
	}
	if errors.Is(err, context.DeadlineExceeded) {
		return "it did not answer in time"
	}
	return "it cannot be reached"
}

func isAnyOf(err error, targets ...error) bool {
	return slices.ContainsFunc(targets, func(target error) bool { return errors.Is(err, target) })
}
