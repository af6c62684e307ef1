package stdio

import (
	"fmt"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
)

// probeState is what a child without a session has made of server/discover, with which a client probes
// for revision 2026-07-28.
type probeState int

const (
	unprobed probeState = iota
	rejected            // it answered with an older server's error, and can still take a handshake
	ignored             // it had not answered when the client gave up
	inUse               // it answered, or has been sent other requests
)

// child is the state of one process. Its methods need server.mu unless they take it.
type child struct {
	server     *Server
	input      *queue
	ended      chan struct{}
	credential *backend.Credential // its user's own key, or nil; it never changes

	address
	probe    probeState
	calls    map[string]*pendingCall // by the id that the process sees
	stream   *queue                  // the open GET stream, if any
	backlog  *queue                  // messages that found no stream
	lastUsed time.Time
	idle     *time.Timer

	paramHeaders map[string][]mcpwire.ParamHeader // by tool

	accesses  []Access // under which it has been used, the latest last
	abandoned []string // the aliases of a session's calls that go on though their client has left
	revoked   atomic.Bool

	undelivered int           // bytes of responses that their clients have yet to read
	delivered   chan struct{} // signals that this has fallen
}

// pendingCall is a request that its process has yet to answer.
type pendingCall struct {
	id, progressToken []byte // as the client wrote them
	alias             string // what the process sees in their place
	method            string
	began             time.Time
	out               *queue
	access            Access
	responseSize      int // once the response waits for the client
}

func newChild(s *Server, at address) *child {
	c := &child{
		server:       s,
		input:        newQueue(),
		ended:        make(chan struct{}),
		address:      at,
		calls:        map[string]*pendingCall{},
		backlog:      newQueue(),
		lastUsed:     time.Now(),
		paramHeaders: map[string][]mcpwire.ParamHeader{},
		delivered:    make(chan struct{}, 1),
	}
	c.idle = time.AfterFunc(s.config.IdleTimeout, c.endIfIdle)
	return c
}

// endIfIdle takes server.mu.
func (c *child) endIfIdle() {
	c.server.mu.Lock()
	defer c.server.mu.Unlock()
	if len(c.calls) == 0 && c.stream == nil && time.Since(c.lastUsed) >= c.server.config.IdleTimeout {
		c.end("it was idle")
	}
}

func (c *child) endIfRetired() {
	if c.server.retired && !c.isBusy() {
		c.end("its settings have changed")
	}
}

// isListed reports whether requests can still reach the child.
func (c *child) isListed() bool { return c.server.children[c.address] == c }

// touch puts off the end of a child for being idle.
func (c *child) touch() {
	if c.isListed() {
		c.lastUsed = time.Now()
		c.idle.Reset(c.server.config.IdleTimeout)
	}
}

// isBusy reports whether a request is in flight. A subscription does not count.
func (c *child) isBusy() bool {
	for _, call := range c.calls {
		if call.method != mcpwire.MethodListen {
			return true
		}
	}
	return false
}

// end fails the calls in flight, and has the process stopped. A second call does nothing.
func (c *child) end(reason string) {
	if !c.isListed() {
		return
	}
	c.unlist()
	c.stop(reason)
}

// unlist keeps further messages from the child.
func (c *child) unlist() {
	delete(c.server.children, c.address)
	c.idle.Stop()
}

// stop fails the calls in flight, and tells run to stop the process. It must follow unlist, exactly once.
func (c *child) stop(reason string) {
	close(c.ended)
	for _, call := range c.calls {
		status := http.StatusOK
		if call.method == mcpwire.MethodDiscover {
			status = http.StatusBadRequest // some older servers exit on an unknown method
		}
		failure := mcpwire.Errorf(mcpwire.CodeInternal, "%s%s", backend.NoAnswer, reason)
		call.out.finish(item{data: failure.For(call.id).Bytes(), status: status, failed: true})
	}
	clear(c.calls)
	if c.stream != nil {
		c.stream.close()
	}
}

// fail takes server.mu, and ends a child whose process has misbehaved or exited.
func (c *child) fail(format string, args ...any) {
	reason := fmt.Sprintf(format, args...)
	c.server.mu.Lock()
	unexpected := c.isListed()
	c.end(reason + "; see Usher's log")
	c.server.mu.Unlock()
	if unexpected {
		c.server.config.Log.Warn("stdio server failed", "reason", reason)
	}
}

// release takes server.mu, and forgets a call whose HTTP request is over.
func (c *child) release(call *pendingCall) {
	c.server.mu.Lock()
	defer c.server.mu.Unlock()
	defer c.endIfRetired()
	c.touch()
	c.noteDelivered(call)
	if c.calls[call.alias] == nil {
		return
	}
	delete(c.calls, call.alias)
	switch {
	case call.method == mcpwire.MethodInitialize && c.session != "":
		c.end("the client left before the handshake")
	case call.method == mcpwire.MethodDiscover && c.probe == unprobed:
		c.probe = ignored
	case c.session == "":
		c.cancel(call.alias)
	default: // within a session, a hang-up is not a cancellation
		c.abandoned = keepLast(append(c.abandoned, call.alias), maxAbandoned)
	}
}

func (c *child) cancel(alias string) {
	c.input.push(mcpwire.Cancellation([]byte(alias)).Bytes())
}

func (c *child) noteDelivered(call *pendingCall) {
	c.undelivered -= call.responseSize
	select {
	case c.delivered <- struct{}{}:
	default:
	}
}

// awaitReaders takes server.mu. It keeps the process's output from being read while too much waits for clients.
func (c *child) awaitReaders() {
	for {
		c.server.mu.Lock()
		full := c.undelivered > maxQueued
		c.server.mu.Unlock()
		if !full {
			return
		}
		select {
		case <-c.delivered:
		case <-c.ended:
			return
		}
	}
}
