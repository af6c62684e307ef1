package gateway

import (
	"bytes"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/support/limit"
)

// This file hands the user a link, in place of running a tool's call. The client's revision and capabilities say how:
//
//   - 2026-07-28 with URL elicitation: a result of the type input_required.
//   - 2025-11-25 with URL elicitation: the error -32042.
//   - Any other: a tool error with the link in its text.
//
// A client of the first kind sends its call again as soon as its user has agreed to open the link, and gives up after
// a few rounds. So that retry waits for the person. To use this, answer with handOver, and call awaitPerson first.

const (
	// linkKey names Usher's own input request. Usher's own requestState is linkKey.ROUND.ID.
	// That needs no seal, since a client can get nothing by it but a wait.
	linkKey = "usher-link"

	// maxWait ends before the minute that proxies and clients commonly wait.
	maxWait = 50 * time.Second
	// maxRounds is how many retries wait. The Go SDK fails at the third result that asks for no input.
	maxRounds    = 3
	pollInterval = 500 * time.Millisecond

	// These bound the requests that wait, since each of them polls the store.
	maxWaiting      = 10 // of one account
	maxWaitingInAll = 500
)

// link is a page at which a person must act before a call can run.
type link struct {
	id, url string
	message string // for the user, beside the link
	text    string // for the model; the link is added at its end
}

// linkRetry is what a call says about a link that its client was handed.
type linkRetry struct {
	id    string // the link's; empty if the call is no retry
	round int    // 1 in the first retry
	waits bool   // the user has not declined, and the request may wait
}

// takeLinkRetry notes Usher's own requestState and input, and removes them, since they are not for the backend.
func (x *exchange) takeLinkRetry() error {
	if !x.Call.HasExtras || x.Call.Method != mcpwire.MethodCallTool || !bytes.Contains(x.Body, []byte(linkKey)) {
		return nil
	}
	state, isOwnState := strings.CutPrefix(mcpwire.ReturnedState(x.Body), linkKey+".")
	if state != "" && !isOwnState { // the question was the backend's, which may be an Usher too
		return nil
	}
	if isOwnState {
		number, id, _ := strings.Cut(state, ".")
		round, _ := strconv.Atoi(number) // what is no number does not wait
		waits := 1 <= round && round <= maxRounds && !mcpwire.Declines(x.Body, linkKey)
		x.out.retry = linkRetry{id: id, round: round, waits: waits}
		body, err := mcpwire.WithReturnedState(x.Body, "")
		if err != nil {
			return err
		}
		x.Body = body
	}
	body, err := mcpwire.WithoutAnswer(x.Body, linkKey)
	if err == nil {
		x.Body = body
	}
	return err
}

// handOver answers a tool's call with l. decision and reason are for the audit log.
func (x *exchange) handOver(l link, decision, reason string) *resource.Denial {
	modern := mcpwire.IsModern(x.HTTP.Header)
	text := l.text + " " + l.url
	// The Error of this denial has the text too, and that is what a client of HTTP+SSE gets.
	denial := resource.ToolError(decision, reason, text, modern)
	retry := x.out.retry
	stateOf := func(round int) string { return fmt.Sprintf("%s.%d.%s", linkKey, round, l.id) }
	switch {
	case !modern:
		if x.out.takesLinks && !mcpwire.PredatesLinks(x.HTTP.Header) {
			denial.Result = nil
			denial.Error = mcpwire.URLElicitationRequired(text, l.id, l.url, l.message)
		}
	case !mcpwire.RequestOffersLinks(x.Body):
	case mcpwire.HasInput(x.Body): // the client would replace that with its answer to Usher
	case retry.id != l.id:
		denial.Result = mcpwire.LinkRequired(linkKey, l.url, l.message, stateOf(1))
	case retry.waits && retry.round < maxRounds:
		denial.Result = mcpwire.RetryRequired(stateOf(retry.round + 1))
	}
	return denial
}

// awaitPerson keeps a retry for the link with this id open until isDone, for at most maxWait.
// It returns true if isDone was, and the request's token and server are still valid. The call must then be decided
// again, as x.Caller is now. Otherwise answer with handOver: the client's next request meets whatever has changed.
func (x *exchange) awaitPerson(id string, isDone func() bool) (goesOn bool) {
	s := x.server
	if x.out.retry.id != id || !x.out.retry.waits {
		return false
	}
	account := x.Caller.Subject
	hasRoom := s.waiting.TakeUpTo(account, 1, maxWaiting)
	if !hasRoom {
		x.out.retry.waits = false
		return false
	}
	defer s.waiting.Return(account, 1)

	done := x.poll(isDone)
	_ = http.NewResponseController(x.Writer).SetWriteDeadline(time.Now().Add(writeTimeout))
	x.liftDeadlines()
	if !done || s.current() != s {
		return false
	}
	caller, err := x.Verify()
	if err != nil {
		return false
	}
	x.Caller = caller
	return true
}

// poll also gives up when the client has gone, and at a shutdown.
func (x *exchange) poll(isDone func() bool) bool {
	ctx := x.HTTP.Context()
	unprotect := limit.Protect(ctx)
	defer unprotect()
	for end := time.Now().Add(maxWait); time.Now().Before(end) && !x.server.inFlight.isEnding(); {
		select {
		case <-ctx.Done():
			return false
		case <-time.After(pollInterval):
		}
		if isDone() {
			return ctx.Err() == nil
		}
	}
	return false
}

// isEnding reports whether a shutdown has begun.
func (set *inFlightSet) isEnding() bool {
	set.mu.Lock()
	defer set.mu.Unlock()
	return set.draining || set.closed
}

// noteLinkCapability remembers that a client declares URL elicitation, which before 2026-07-28 it does only at
// initialize. The session's handle carries that; see sealSession.
func (x *exchange) noteLinkCapability() {
	if x.Call.Method != mcpwire.MethodInitialize || x.out.usesHTTPSSE() || x.link != nil { // see beginClientSession
		return
	}
	// Other servers' handles stay as they are, so that a replica of an earlier release can open them.
	x.out.takesLinks = x.server.handsOverLinks() && mcpwire.InitializeOffersLinks(x.Body)
	if x.out.takesLinks {
		// This is for a backend without sessions. If the backend opens one, that one's handle takes its place.
		handle := takesLinksPrefix + x.server.handles.seal(x.Caller, forNoSession, "")
		x.Writer.Header().Set(mcpwire.HeaderSession, handle)
	}
}

func (s *server) handsOverLinks() bool { return len(s.protected.Server.Approvals) > 0 }
