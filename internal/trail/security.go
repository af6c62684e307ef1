package trail

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
)

// maxBacklog bounds the bytes that wait for a store that takes no writes. While it takes none,
// nothing can be issued or changed, so the events that could fill this are all anonymous.
const maxBacklog = 16 << 20

// security is the events that wait for the next write.
type security struct {
	wake chan struct{}

	mu              sync.Mutex
	open            *group
	backlog         []store.AuditBatch // nobody waits for these
	size            int
	failing, closed bool
}

// group is events whose requests wait for one write.
type group struct {
	lines       []byte
	kept        []byte // those of lines that are to be stored later if this write fails
	first, last time.Time
	done        chan struct{}
	err         error
}

func (t *Trail) commit(e audit.Event, line []byte, keep bool) error {
	s := &t.security
	s.mu.Lock()
	if s.closed {
		s.mu.Unlock()
		return errors.New("the audit trail is closed")
	}
	if s.open == nil {
		s.open = &group{first: e.Time, last: e.Time, done: make(chan struct{})}
	}
	g, wait := s.open, !keep || !s.failing
	if g.lines = append(g.lines, line...); keep {
		g.kept = append(g.kept, line...)
	}
	if e.Time.Before(g.first) {
		g.first = e.Time
	} else if e.Time.After(g.last) {
		g.last = e.Time
	}
	s.mu.Unlock()
	if nudge(s.wake); !wait {
		return nil
	}
	<-g.done
	return g.err
}

func (t *Trail) postpone(b store.AuditBatch) {
	s := &t.security
	s.mu.Lock()
	defer s.mu.Unlock()
	if b.Anonymous && s.size > maxBacklog {
		t.lost.Add(1)
		return
	}
	s.backlog, s.size = append(s.backlog, b), s.size+len(b.Lines)
}

func (t *Trail) writeSecurity() {
	const mostAtOnce = 500
	s := &t.security
	s.mu.Lock()
	g, n := s.open, min(len(s.backlog), mostAtOnce)
	batches := s.backlog[:n:n]
	s.open = nil
	s.mu.Unlock()
	if g != nil {
		batches = append(batches, store.AuditBatch{ID: oauth.NewIDAt(g.last), Lines: string(g.lines), First: g.first, Last: g.last})
	}
	if len(batches) == 0 {
		return
	}
	err := t.Store.AddAudit(context.Background(), batches...)

	s.mu.Lock()
	began := err != nil && !s.failing
	if s.failing = err != nil; err == nil {
		for _, b := range s.backlog[:n] {
			s.size -= len(b.Lines)
		}
		s.backlog = s.backlog[n:]
	}
	s.mu.Unlock()
	if began {
		t.Log.Error("cannot store audit events; they are in this log, and will be stored when the database allows", "error", err.Error())
	}
	if g == nil {
		return
	}
	if b := batches[n]; err != nil && len(g.kept) > 0 {
		b.Lines = string(g.kept)
		t.postpone(b)
	}
	g.err = err
	close(g.done)
}

func (t *Trail) closeSecurity() {
	s := &t.security
	s.mu.Lock()
	s.closed = true
	s.mu.Unlock()
	for more := true; more; {
		t.writeSecurity()
		s.mu.Lock()
		more = len(s.backlog) > 0 && !s.failing
		s.mu.Unlock()
	}
}
