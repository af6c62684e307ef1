package stdio

import (
	"net/http"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

// This file gives each message that a process writes to the HTTP reply in which it belongs.

// receive delivers a line of the process's output. It returns false if the line is no message.
func (c *child) receive(line []byte) (isMessage bool) {
	raw, err := mcpwire.OneLine(line)
	if err != nil {
		return false
	}
	m, err := mcpwire.Parse(raw)
	if err != nil {
		return false
	}
	c.server.mu.Lock()
	inSession := c.session != ""
	c.server.mu.Unlock()

	switch {
	case m.Method == "" && (m.ID == nil || mcpwire.IsNull(m.ID)):
		return false
	case m.IsResponse():
		c.deliverResponse(m, raw)
		c.awaitReaders()
	case m.IsRequest() && m.Method == mcpwire.MethodListRoots && c.server.config.WithholdRoots:
		c.input.push(mcpwire.Response(m.ID, []byte(`{"roots":[]}`)).Bytes())
	case inSession:
		c.deliverInSession(m.Head, raw)
	case m.IsRequest():
		refusal := mcpwire.Errorf(mcpwire.CodeMethodNotFound, "A client without a session takes no requests")
		c.input.push(refusal.For(m.ID).Bytes())
	default:
		c.deliverWithoutSession(m.Method, raw)
	}
	return true
}

// deliverResponse takes server.mu, and ends the call that m answers.
func (c *child) deliverResponse(m mcpwire.Message, raw []byte) {
	failed := m.Error != nil && !mcpwire.IsNull(m.Error)
	code := m.ErrorCode()
	alias := string(m.ID)

	c.server.mu.Lock()
	call := c.calls[alias]
	if call == nil {
		c.server.mu.Unlock()
		return
	}
	delete(c.calls, alias)
	inSession := c.session != ""
	if inSession && call.method == mcpwire.MethodInitialize && failed {
		c.end("it refused the handshake")
	}
	if !inSession && call.method == mcpwire.MethodDiscover {
		c.noteProbeAnswer(failed, code)
	}
	c.touch()
	call.responseSize = len(raw)
	c.undelivered += call.responseSize
	c.server.mu.Unlock()

	status := http.StatusOK
	if !inSession && failed {
		status = statusOfError(call.method, code)
	}
	if !inSession && call.method == mcpwire.MethodListTools {
		c.learnParamHeaders(m.Result)
	}
	if call.method == mcpwire.MethodListen {
		raw = mcpwire.Replace(raw, call.id, mcpwire.PathEndedSubscription...)
	}
	call.out.finish(item{data: mcpwire.Replace(raw, call.id, mcpwire.PathID...), status: status, failed: failed})
}

// noteProbeAnswer learns from the answer to server/discover which revisions the process has. It needs server.mu.
func (c *child) noteProbeAnswer(failed bool, code int) {
	switch {
	case !failed:
		c.probe = inUse
		c.server.modern = true
	case !mcpwire.IsModernCode(code) && c.probe != inUse:
		c.probe = rejected
	}
}

// statusOfError returns the HTTP status that revision 2026-07-28 gives to an error.
func statusOfError(method string, code int) int {
	switch {
	case method == mcpwire.MethodDiscover: // on a 400 the client falls back to initialize
		return http.StatusBadRequest
	case mcpwire.IsModernCode(code), code == mcpwire.CodeInvalidParams:
		return http.StatusBadRequest
	case code == mcpwire.CodeMethodNotFound:
		return http.StatusNotFound
	}
	return http.StatusOK
}

// deliverWithoutSession takes server.mu, and gives a notification to the request that it names.
// Without a session there is no other stream, so one that fits no request is dropped.
func (c *child) deliverWithoutSession(method string, raw []byte) {
	path := aliasPath(method)
	call := c.callNamed(mcpwire.Member(raw, path...), method)
	if call == nil {
		return
	}
	switch method {
	case mcpwire.MethodCancelled: // the server ends a subscription
		raw = mcpwire.Replace(raw, call.id, path...)
		call.out.push(mcpwire.Replace(raw, call.id, mcpwire.PathNotifiedSubscription...))
		call.out.close()
	case mcpwire.MethodProgress:
		if call.progressToken != nil {
			call.notify(mcpwire.Replace(raw, call.progressToken, path...))
		}
	default:
		call.notify(mcpwire.Replace(raw, call.id, path...))
	}
}

// aliasPath returns where a notification has the alias of the request that it belongs to.
func aliasPath(method string) mcpwire.Path {
	switch method {
	case mcpwire.MethodProgress:
		return mcpwire.PathProgressToken
	case mcpwire.MethodCancelled:
		return mcpwire.PathCancelledID
	}
	return mcpwire.PathNotifiedSubscription
}

// callNamed takes server.mu, and returns the call with this alias, or nil.
// A log message names none, and belongs to a call only if there is just one.
func (c *child) callNamed(alias []byte, method string) *pendingCall {
	c.server.mu.Lock()
	defer c.server.mu.Unlock()
	if alias == nil && method == mcpwire.MethodLog {
		if latest, count := c.latestCall(); count == 1 {
			return latest
		}
	}
	return c.calls[string(alias)]
}

// notify queues a notification. A subscription that has no room for it is ended,
// so that its client knows that it has missed something.
func (call *pendingCall) notify(raw []byte) {
	queued := call.out.push(raw)
	if !queued && call.method == mcpwire.MethodListen {
		call.out.close()
	}
}

// deliverInSession takes server.mu, and picks a stream for a request or notification. On stdio only
// progress names its cause; the rest is attributed to a call when there is just one.
func (c *child) deliverInSession(head mcpwire.Head, raw []byte) {
	var progressToken []byte
	if head.Method == mcpwire.MethodProgress {
		progressToken = mcpwire.Member(raw, mcpwire.PathProgressToken...)
	}
	c.server.mu.Lock()
	defer c.server.mu.Unlock()
	for _, call := range c.calls {
		if call.method != mcpwire.MethodInitialize && mcpwire.SameID(progressToken, call.progressToken) {
			call.out.push(raw)
			return
		}
	}

	latest, count := c.latestCall()
	mayBeCaused := head.IsRequest() || head.Method == mcpwire.MethodLog || head.Method == mcpwire.MethodCancelled
	belongsToLatest := count == 1 && mayBeCaused
	switch {
	case belongsToLatest, latest != nil && c.stream == nil:
		latest.out.push(raw)
	case c.stream == nil:
		c.backlog.push(raw)
	default:
		c.pushToStream(raw)
	}
}

// pushToStream needs server.mu. A GET stream that is full is ended, and the message waits for the next.
func (c *child) pushToStream(raw []byte) {
	queued := c.stream.push(raw)
	if !queued {
		c.stream.close()
		c.stream = nil
		c.backlog.push(raw)
	}
}

// latestCall looks among the calls whose replies can carry other messages, and counts those. It needs server.mu.
func (c *child) latestCall() (latest *pendingCall, count int) {
	for _, call := range c.calls {
		if call.method == mcpwire.MethodInitialize || call.method == mcpwire.MethodListen {
			continue
		}
		count++
		if latest == nil || call.began.After(latest.began) {
			latest = call
		}
	}
	return latest, count
}
