package merge

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/oauth"
)

// From 2026-07-28 on, a request is cancelled by closing its reply. Before that it takes a notification, and a
// closed reply means nothing. This file turns the client's way into the member's.

// maxCancellations is how many the state keeps. A replica reads them within syncInterval.
const maxCancellations = 64

// openCalls is the requests of a session that members are working on.
type openCalls struct {
	mu   sync.Mutex
	byID map[string]*call

	ownAnswers atomic.Int32 // that are on their way to members, in the client's place
}

func (o *openCalls) add(c *call) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.byID == nil {
		o.byID = map[string]*call{}
	}
	o.byID[idKey(c.Call.ID)] = c
}

func (o *openCalls) remove(c *call) {
	key := idKey(c.Call.ID)
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.byID[key] == c { // a careless client may use an id twice
		delete(o.byID, key)
	}
}

func (o *openCalls) find(id []byte) *call {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.byID[idKey(id)]
}

// cancelledError ends the context of a call that its client has cancelled.
type cancelledError struct{ reason string }

func (*cancelledError) Error() string { return "the client has cancelled the request" }

// isAbandoned reports whether the client waits for no response.
func (c *call) isAbandoned() bool {
	_, isCancelled := errors.AsType[*cancelledError](context.Cause(c.ctx))
	return isCancelled || c.isCutOff()
}

// isCutOff reports whether the client's request has been ended by its client's going away, or by the gateway.
func (c *call) isCutOff() bool {
	cause := context.Cause(c.ctx)
	_, isCancelled := errors.AsType[*cancelledError](cause)
	return cause != nil && !isCancelled && !errors.Is(cause, errDrainTimeout)
}

// cancelAtMember tells an older member of a call that has been cancelled. Its reply has been closed.
func (c *call) cancelAtMember() {
	if !c.mayHaveRun || c.isAnswered || c.conn.isModern() {
		return
	}
	notice := mcpwire.Cancellation(c.sent.ID)
	cancelled, isCancelled := errors.AsType[*cancelledError](context.Cause(c.ctx))
	if !isCancelled && !c.modern {
		return
	}
	if isCancelled && cancelled.reason != "" {
		notice.Params = mcpwire.WithMember(notice.Params, mcpwire.Quote(cancelled.reason), "reason")
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(c.ctx), releaseTimeout)
	defer cancel()
	_ = c.session.notify(ctx, c.to.member, c.conn, notice) // a member may ignore a cancellation anyway
}

// passCancellation takes notifications/cancelled from the client.
func (r *request) passCancellation() error {
	s := r.session
	id := mcpwire.Member(r.Body, mcpwire.PathCancelledID...)
	if !isID(id) {
		return nil
	}
	cancelled := &cancelledError{reason: mcpwire.StringMember(r.Body, "params", "reason")}
	if c := s.calls.find(id); c != nil {
		c.Cancel(cancelled)
		if context.Cause(c.ctx) == error(cancelled) { //nolint:errorlint // or else the client had hung up before
			return nil
		}
	}
	// Another replica has the call, or its client has hung up. The reason is left out, since it is for one member.
	r.withEachOpen(func(ctx context.Context, m backend.Member, c *connection) {
		if !c.isModern() {
			_ = s.notify(ctx, m, c, mcpwire.Cancellation(s.idAt(c, id))) // a member may ignore it anyway
		}
	})
	return s.storeCancellation(r.ctx, id)
}

// storeCancellation is for a call to a member of 2026-07-28, which only the replica that has it can end.
func (s *session) storeCancellation(ctx context.Context, id []byte) error {
	hasModernMember := false
	for _, c := range s.current().Connections {
		hasModernMember = hasModernMember || c.isModern()
	}
	if !s.merge.config.Replicated || !hasModernMember {
		return nil
	}
	entry := cancellationOf(id) + oauth.NewID()
	return s.update(ctx, func(st *state) error {
		st.Cancellations = withLatest(st.Cancellations, entry, maxCancellations)
		return nil
	})
}

// cancellationOf returns how the entries for id begin. The rest of each tells it from others for the same id.
func cancellationOf(id []byte) string { return oauth.Hash(idKey(id)) + " " }

// withLatest returns a copy of entries with one more at its end, and without the oldest beyond limit.
func withLatest(entries []string, entry string, limit int) []string {
	return slices.Concat(entries[max(0, len(entries)+1-limit):], []string{entry})
}

// followCancellations ends the call if another replica stores its cancellation.
func (c *call) followCancellations() {
	s := c.session
	if !s.merge.config.Replicated {
		return
	}
	earlier := s.current().Cancellations
	isForCall := func(entry string) bool {
		return !slices.Contains(earlier, entry) && strings.HasPrefix(entry, cancellationOf(c.Call.ID))
	}
	follow := func() {
		for c.ctx.Err() == nil {
			changed := s.changes()
			if slices.ContainsFunc(s.current().Cancellations, isForCall) {
				c.Cancel(&cancelledError{})
			}
			select {
			case <-changed:
			case <-c.ctx.Done():
			}
		}
	}
	// The usual call has ended by then, and has cost no goroutine.
	c.follower = time.AfterFunc(syncInterval/4, follow)
}
