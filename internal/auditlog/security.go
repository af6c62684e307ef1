package auditlog

import (
	"context"
	"errors"
	"sync"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
)

// maxBacklog bounds the bytes of anonymous and repeatable events that wait for a store that takes no writes.
// The others are few: while it takes none, nothing can be issued or changed.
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
	batch    store.AuditBatch // without its ID and Lines
	lines    []byte
	kept     []byte // those of lines that are to be stored later if this write fails
	unlogged []byte // the others, which are logged only if it succeeds
	done     chan struct{}
	err      error
}

func (t *Writer) commit(e audit.Event, line []byte, keep bool) error {
	s := &t.security
	s.mu.Lock()
	if s.closed {
		s.mu.Unlock()
		return errors.New("the audit trail is closed")
	}
	if s.open == nil {
		s.open = &group{batch: store.AuditBatch{First: e.Time, Last: e.Time}, done: make(chan struct{})}
	}
	g, wait := s.open, !keep || !s.failing
	if g.lines = append(g.lines, line...); keep {
		g.kept = append(g.kept, line...)
	} else if t.Lines != nil {
		g.unlogged = append(g.unlogged, line...)
	}
	cover(&g.batch, e.Time)
	s.mu.Unlock()
	if nudge(s.wake); !wait {
		return nil
	}
	<-g.done
	return g.err
}

func (s *security) isFailing() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.failing
}

// offer is postpone for one event, if there is room.
func (t *Writer) offer(b store.AuditBatch) {
	t.security.mu.Lock()
	full := t.security.size > maxBacklog
	t.security.mu.Unlock()
	if full {
		t.lost.Add(1)
	} else {
		t.postpone(b)
	}
}

func (t *Writer) postpone(b store.AuditBatch) {
	s := &t.security
	s.mu.Lock()
	defer s.mu.Unlock()
	s.backlog, s.size = append(s.backlog, b), s.size+len(b.Lines)
}

func (t *Writer) writeSecurity() {
	s := &t.security
	s.mu.Lock()
	g, n := s.open, min(len(s.backlog), batchesPerWrite)
	batches := s.backlog[:n:n]
	s.open = nil
	s.mu.Unlock()
	if g != nil {
		g.batch.ID, g.batch.Lines = oauth.NewIDAt(g.batch.Last), string(g.lines)
		batches = append(batches, g.batch)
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
		clear(s.backlog[:n])
		if s.backlog = s.backlog[n:]; n == batchesPerWrite {
			nudge(s.wake)
		}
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
	} else if err == nil && len(g.unlogged) > 0 {
		t.log(context.Background(), g.unlogged)
	}
	g.err = err
	close(g.done)
}

// closeSecurity returns what the store did not take.
func (t *Writer) closeSecurity() (left []store.AuditBatch) {
	s := &t.security
	s.mu.Lock()
	s.closed = true
	s.mu.Unlock()
	for more := true; more; {
		t.writeSecurity()
		s.mu.Lock()
		left, more = s.backlog, len(s.backlog) > 0 && !s.failing
		s.mu.Unlock()
	}
	return left
}
