package auditlog

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/store"
)

const (
	callsPerBatch   = 1000
	maxWaitingCalls = 32 * callsPerBatch
	maxUnstored     = 8 << 20 // bytes of calls that have been logged, and wait for the store
)

// calls is the tool calls that have yet to be written.
type calls struct {
	wake chan struct{}
	lost atomic.Int64

	mu      sync.Mutex
	waiting []audit.Event

	// These are the writer's own.
	spare    []audit.Event
	lines    []byte
	unstored []store.AuditBatch
	failing  bool
}

func (t *Writer) addCall(e audit.Event) {
	c := &t.calls
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.waiting) == maxWaitingCalls {
		c.lost.Add(1)
	} else if c.waiting = append(c.waiting, e); len(c.waiting) == callsPerBatch {
		nudge(c.wake)
	}
}

func (t *Writer) writeCalls() {
	ctx, c := context.Background(), &t.calls
	c.mu.Lock()
	events := c.waiting
	c.waiting = c.spare
	c.mu.Unlock()
	for part := range slices.Chunk(events, callsPerBatch) {
		b := store.AuditBatch{First: part[0].Time, Last: part[0].Time}
		c.lines = c.lines[:0]
		for i := range part {
			e := &part[i]
			if c.lines = e.AppendLine(c.lines); e.Decision == resource.Allowed {
				b.Allowed++
			} else {
				b.Denied++
			}
			cover(&b, e.Time)
		}
		t.log(ctx, c.lines, part...)
		b.ID, b.Lines = oauth.NewIDAt(b.Last), string(c.lines)
		c.unstored = append(c.unstored, b)
	}
	if c.spare = nil; cap(events) <= 4*callsPerBatch {
		clear(events)
		c.spare = events[:0]
	}
	t.storeCalls(ctx)
}

// storeCalls keeps what the store does not take, as far as there is room.
func (t *Writer) storeCalls(ctx context.Context) {
	c := &t.calls
	for len(c.unstored) > 0 {
		n := min(len(c.unstored), batchesPerWrite)
		err := t.Store.AddAudit(ctx, c.unstored[:n]...)
		if err != nil && !c.failing {
			t.Log.Error("cannot store tool calls; they are in this log, and will be stored when the database allows", "error", err.Error())
		}
		if c.failing = err != nil; c.failing {
			break
		}
		c.unstored = slices.Delete(c.unstored, 0, n)
	}
	size := 0
	c.unstored = slices.DeleteFunc(c.unstored, func(b store.AuditBatch) bool {
		if size += len(b.Lines); size > maxUnstored {
			c.lost.Add(b.Allowed + b.Denied)
		}
		return size > maxUnstored
	})
}
