package stdio

import (
	"fmt"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

// probeState is what a child without a session has made of server/discover.
type probeState int

const (
	unprobed probeState = iota
	rejected
	ignored
	inUse
)

// child is the state of one process. Its methods need server.mu unless they take it.
type child struct {
	server *Server
	input  *queue
	ended  chan struct{}

	address
	probe   probeState
	calls   map[string]*call    // by the id that the process sees
	stream  *queue              // the open GET stream, if any
	backlog *queue              // messages that found no stream
	mirrors map[string][]mirror // by tool
	used    time.Time
	idle    *time.Timer

	accesses  []Access // under which it has been used, the latest last
	abandoned []string // the aliases of a session's calls that go on though their client has left
	revoked   atomic.Bool

	undelivered int           // bytes of responses that their clients have yet to read
	delivered   chan struct{} // signals that this has fallen
}

// call is a request in flight.
type call struct {
	id, token []byte // as the client wrote them
	alias     string // what the process sees in their place
	method    string
	began     time.Time
	out       *queue
	access    Access
	size      int // of its response, once that waits for the client
}

func newChild(s *Server, at address) *child {
	c := &child{
		server: s, address: at, input: newQueue(), backlog: newQueue(),
		ended: make(chan struct{}), calls: map[string]*call{}, mirrors: map[string][]mirror{}, used: time.Now(),
		delivered: make(chan struct{}, 1),
	}
	c.idle = time.AfterFunc(s.config.IdleTimeout, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if len(c.calls) == 0 && c.stream == nil && time.Since(c.used) >= s.config.IdleTimeout {
			c.end("it was idle")
		}
	})
	return c
}

func (c *child) live() bool { return c.server.children[c.address] == c }

func (c *child) touch() {
	if c.live() {
		c.used = time.Now()
		c.idle.Reset(c.server.config.IdleTimeout)
	}
}

// busy reports whether a request is in flight. Only listening is not use.
func (c *child) busy() bool {
	for _, k := range c.calls {
		if k.method != methodListen {
			return true
		}
	}
	return false
}

// end fails the calls in flight, and has run stop the process.
func (c *child) end(reason string) {
	if !c.live() {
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

// stop follows unlist, once.
func (c *child) stop(reason string) {
	close(c.ended)
	for _, k := range c.calls {
		status := http.StatusOK
		if k.method == methodDiscover {
			status = http.StatusBadRequest // some older servers exit on an unknown method
		}
		failure := mcpwire.Errorf(mcpwire.CodeInternal, "The MCP server's process gave no answer: %s", reason)
		k.out.finish(item{data: encodeError(k.id, failure), status: status, failed: true})
	}
	clear(c.calls)
	if c.stream != nil {
		c.stream.close()
	}
}

// fail takes server.mu, and ends a child for a cause of its own.
func (c *child) fail(format string, args ...any) {
	reason := fmt.Sprintf(format, args...)
	c.server.mu.Lock()
	unexpected := c.live()
	c.end(reason + "; see Usher's log")
	c.server.mu.Unlock()
	if unexpected {
		c.server.config.Log.Warn("stdio server failed", "reason", reason)
	}
}

// release takes server.mu, and forgets a call whose HTTP request is over.
func (c *child) release(k *call) {
	c.server.mu.Lock()
	defer c.server.mu.Unlock()
	c.touch()
	c.noteDelivered(k)
	if c.calls[k.alias] == nil {
		return
	}
	delete(c.calls, k.alias)
	switch {
	case k.method == methodInitialize && c.session != "":
		c.end("the client left before the handshake")
	case k.method == methodDiscover && c.probe == unprobed:
		c.probe = ignored
	case c.session == "":
		c.cancel(k.alias)
	default: // within a session, a hang-up is not a cancellation
		c.abandoned = keepLast(append(c.abandoned, k.alias), maxAbandoned)
	}
}

func (c *child) cancel(alias string) {
	c.input.push(fmt.Appendf(nil, `{"jsonrpc":"2.0","method":%q,"params":{"requestId":%s}}`, methodCancelled, alias))
}

func (c *child) noteDelivered(k *call) {
	c.undelivered -= k.size
	select {
	case c.delivered <- struct{}{}:
	default:
	}
}

// awaitReaders takes server.mu. It keeps the process's output from being read while too much of it waits for clients.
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
