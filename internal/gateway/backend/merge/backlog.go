package merge

import (
	"bytes"
	"slices"
	"time"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
)

const (
	// These bound a backlog. One message alone may be larger, if its account has the memory.
	maxBacklog     = 32
	maxBacklogSize = 32 << 10
	// backlogPatience is how long a message waits for a stream. It ends before the minute that servers commonly wait.
	backlogPatience = 20 * time.Second
)

// backlog is the members' messages that wait for a stream, oldest first. news.mu guards it.
type backlog struct {
	waiting    []*waitingMessage
	size       int
	isDraining bool
}

type waitingMessage struct {
	from   origin
	head   mcpwire.Head
	raw    []byte
	memory *holding
	expiry *time.Timer
}

// passOn takes a member's request or notification that did not come on a stream that could carry it to the client.
// It does not block. c may still be opening.
func (s *session) passOn(m backend.Member, c *connection, raw []byte) {
	head := mcpwire.HeadOf(raw)
	if list := mcpwire.ChangedList(head.Method); list != nil {
		s.announce(list)
		return
	}
	head.ID = bytes.Clone(head.ID)
	w := &waitingMessage{from: origin{member: m, connection: c}, head: head, memory: s.newHolding()}
	if w.memory.grow(len(raw)) != nil || !s.addToBacklog(w, raw) {
		w.memory.release()
		s.refuseRequest(w.from, head, "too many messages are waiting for it")
	}
}

func (s *session) addToBacklog(w *waitingMessage, raw []byte) (hasRoom bool) {
	s.news.mu.Lock()
	defer s.news.mu.Unlock()
	b := &s.news.backlog
	if len(b.waiting) >= maxBacklog || (len(b.waiting) > 0 && b.size+len(raw) > maxBacklogSize) {
		return false
	}
	w.raw = bytes.Clone(raw)
	w.expiry = time.AfterFunc(backlogPatience, func() { s.giveUpOn(w) })
	b.waiting = append(b.waiting, w)
	b.size += len(w.raw)
	s.drainBacklog()
	return true
}

// giveUpOn drops a message if it still waits.
func (s *session) giveUpOn(w *waitingMessage) {
	if s.news.takeFromBacklog(w) {
		s.refuseRequest(w.from, w.head, "it has no stream open")
	}
}

// takeFromBacklog reports whether w was still there.
func (n *news) takeFromBacklog(w *waitingMessage) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	i := slices.Index(n.backlog.waiting, w)
	if i < 0 {
		return false
	}
	n.backlog.waiting = slices.Delete(n.backlog.waiting, i, i+1)
	n.backlog.size -= len(w.raw)
	w.expiry.Stop()
	w.memory.release()
	return true
}

// drainBacklog needs news.mu. It does its work in the background.
func (s *session) drainBacklog() {
	b := &s.news.backlog
	if b.isDraining || s.nextToDeliver() == nil {
		return
	}
	b.isDraining = true
	s.merge.spawn(func() {
		for s.deliverOldest() {
		}
	})
}

// nextToDeliver needs news.mu. What is for a client of 2026-07-28 waits for no stream.
func (s *session) nextToDeliver() *waitingMessage {
	n := &s.news
	isOpen := func(l *listener) bool { return l.ctx.Err() == nil }
	if len(n.backlog.waiting) == 0 || s.ctx.Err() != nil {
		return nil
	}
	if !s.isModern() && !slices.ContainsFunc(n.listeners, isOpen) {
		return nil
	}
	return n.backlog.waiting[0]
}

func (s *session) deliverOldest() (hasMore bool) {
	n := &s.news
	n.mu.Lock()
	w := s.nextToDeliver()
	n.backlog.isDraining = w != nil
	n.mu.Unlock()
	if w == nil {
		return false
	}
	w.expiry.Stop()
	if s.deliver(s.ctx, w.from, w.raw) {
		n.takeFromBacklog(w)
	} else {
		w.expiry.Reset(backlogPatience)
	}
	return true
}
