package connect

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"
)

// maxHoldUp bounds how long a notification that the server is slow to accept holds up later messages.
const maxHoldUp = 10 * time.Second

var errCancelled = errors.New("the host cancelled the request")

// dispatch starts a message of the host on its way. Requests run concurrently,
// but nothing overtakes initialize or a notification, except an answer to the server.
func (r *relay) dispatch(m *message) {
	c, after := r.newCall(r.ctx, m), r.barrier
	if c.revision != "" {
		r.modern = c.revision
	} else if m.Method == methodInitialize {
		r.modern = ""
	} else if !c.asks && m.Method != "" {
		c.revision = r.modern // a notification need not name it
	}
	var target *call
	if m.Method == methodCancelled {
		if target = r.cancel(at(m.Params, "requestId")); c.revision != "" || target != nil && target.revision != "" {
			c.cancel(nil)
			return // hanging up has said it
		}
	}
	if !r.admit(c) {
		r.fail(c, fmt.Errorf("more than %d messages, or %d MiB, are waiting for the server; this one was not sent", maxPending, maxHeld>>20))
		c.cancel(nil)
		return
	}
	through := make(chan struct{})
	pass := sync.OnceFunc(func() { close(through) })
	switch {
	case m.Method == "" && !c.asks:
		after = nil
	case m.Method == methodInitialize, !c.asks && m.Method != methodCancelled:
		r.barrier = through
	}
	if m.Method != methodListen { // a subscription has no end of its own
		r.owed.Add(1)
		c.excuse = sync.OnceFunc(r.owed.Done)
	}
	r.running.Go(func() {
		if c.excuse != nil {
			defer c.excuse()
		}
		defer r.retire(c)
		defer pass()
		if after != nil && !until(c.ctx, after) {
			r.fail(c, context.Cause(c.ctx))
			return
		}
		if !c.asks {
			defer time.AfterFunc(maxHoldUp, pass).Stop()
		}
		if target != nil {
			// Before 2026-07-28 a hang-up cancels nothing. The notification must follow its request.
			defer target.cancel(errCancelled)
			until(target.ctx, target.written)
		}
		r.fail(c, r.forward(c))
	})
}

// cancel withdraws the request with this id, so that the host hears no more of it, and returns it or nil.
func (r *relay) cancel(id []byte) *call {
	c := r.claim(id, nil)
	if c == nil {
		return nil
	}
	r.settle(c)
	// A host soon gives up on its probe, and the sign-in that the probe began must go on while the host is there.
	if c.Method == methodDiscover && c.excuse != nil {
		c.excuse()
	} else if c.revision != "" || !c.begun.Load() {
		c.cancel(errCancelled)
	}
	return c
}

// forward sends c in the session that is alive, and once more if the server did not know that session.
func (r *relay) forward(c *call) error {
	if c.asks && c.Method != methodListen {
		if err := r.active.take(c.ctx); err != nil {
			return err
		}
		defer r.active.release()
	}
	switch {
	case c.revision != "":
		return r.forwardModern(c)
	case c.Method == methodInitialize:
		return r.initialize(c)
	case c.Method == "" && !c.asks, c.Method == methodCancelled: // these mean nothing in another session
		return r.exchange(c, r.session.Load())
	}
	for retried := false; ; retried = true {
		s, err := r.liveSession(c.ctx)
		if err != nil {
			return err
		}
		err = r.exchange(c, s)
		if err == nil && c.Method == methodInitialized {
			r.initialized(s, c.message)
		}
		if retried || !errors.Is(err, errNoSession) {
			return err
		}
	}
}
