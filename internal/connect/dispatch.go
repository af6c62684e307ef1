package connect

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

// maxHoldUp bounds how long a notification that the server is slow to accept holds up later messages.
const maxHoldUp = 10 * time.Second

var errCancelled = errors.New("the host cancelled the request")

// dispatch starts a line of the host on its way. Only the goroutine that reads the input calls it.
func (r *relay) dispatch(l *line) {
	c := newCall(r.ctx, l)
	r.trackRevision(c)

	var cancelled *call
	if c.Method == mcpwire.MethodCancelled {
		cancelled = r.withdraw(c.CancelledID())
		isModern := c.revision != "" || (cancelled != nil && cancelled.revision != "")
		if isModern { // where hanging up is the cancellation, and nothing is sent
			c.cancel(nil)
			return
		}
	}
	if err := r.register(c); err != nil {
		r.fail(c, err)
		c.cancel(nil)
		return
	}
	if c.Method != mcpwire.MethodListen { // a subscription has no end of its own
		r.awaited.Add(1)
		c.stopAwaiting = sync.OnceFunc(r.awaited.Done)
	}
	place := r.takeTurn(c)
	r.running.Go(func() { r.run(c, place, cancelled) })
}

// trackRevision gives a notification, which need not name its revision, that of the host's last request.
func (r *relay) trackRevision(c *call) {
	switch {
	case c.revision != "":
		r.revision = c.revision
	case c.Method == mcpwire.MethodInitialize:
		r.revision = ""
	case c.isNotification():
		c.revision = r.revision
	}
}

// turn is a call's place in the order of the host's messages.
type turn struct {
	after <-chan struct{} // closed when the call may be sent; nil if it may at once
	pass  func()          // lets the calls go that wait for this one
}

// takeTurn orders the host's messages. Requests run concurrently, but nothing overtakes
// initialize or a notification other than a cancellation, except an answer to the server.
func (r *relay) takeTurn(c *call) turn {
	passed := make(chan struct{})
	t := turn{after: r.barrier, pass: sync.OnceFunc(func() { close(passed) })}
	switch {
	case c.isAnswer():
		t.after = nil
	case c.Method == mcpwire.MethodInitialize, c.isNotification() && c.Method != mcpwire.MethodCancelled:
		r.barrier = passed
	}
	return t
}

// run sends c when it is its turn. If c is a cancellation, cancelled is the call that it names, or nil.
func (r *relay) run(c *call, t turn, cancelled *call) {
	if c.stopAwaiting != nil {
		defer c.stopAwaiting()
	}
	defer r.unregister(c)
	defer t.pass()
	if t.after != nil && !until(c.ctx, t.after) {
		r.fail(c, context.Cause(c.ctx))
		return
	}
	if !c.hasRequest {
		timer := time.AfterFunc(maxHoldUp, t.pass)
		defer timer.Stop()
	}
	if cancelled != nil {
		// Before 2026-07-28 a hang-up cancels nothing, so the notification is sent. It must follow its request.
		defer cancelled.cancel(errCancelled)
		until(cancelled.ctx, cancelled.written)
	}
	r.fail(c, r.forward(c))
}

// withdraw sees to it that the host hears no more of the request with this id, and returns its call or nil.
func (r *relay) withdraw(id []byte) *call {
	c := r.claim(id, nil)
	if c == nil {
		return nil
	}
	r.finishIfAnswered(c)
	switch {
	case c.Method == mcpwire.MethodDiscover && c.stopAwaiting != nil:
		// A host soon gives up on this probe. The sign-in that the probe began must go on while the host is there.
		c.stopAwaiting()
	case c.revision != "", !c.begun.Load():
		c.cancel(errCancelled)
	}
	return c
}

// forward sends c in the way that its revision and its kind call for.
func (r *relay) forward(c *call) error {
	if c.hasRequest && c.Method != mcpwire.MethodListen {
		if err := r.active.acquire(c.ctx); err != nil {
			return err
		}
		defer r.active.release()
	}
	switch {
	case c.revision != "":
		return r.forwardModern(c)
	case c.Method == mcpwire.MethodInitialize:
		return r.initialize(c)
	case c.isAnswer(), c.Method == mcpwire.MethodCancelled: // these would mean nothing in a new session
		return r.exchange(c, r.session.Load())
	}
	err := r.forwardInSession(c)
	if errors.Is(err, errNoSession) { // the server has not acted on it
		return r.forwardInSession(c)
	}
	return err
}

// forwardInSession sends c in the session, which it first starts again if it has ended.
func (r *relay) forwardInSession(c *call) error {
	s, err := r.liveSession(c.ctx)
	if err != nil {
		return err
	}
	if err := r.exchange(c, s); err != nil {
		return err
	}
	if c.Method == mcpwire.MethodInitialized {
		r.finishHandshake(s, c.line)
	}
	return nil
}
