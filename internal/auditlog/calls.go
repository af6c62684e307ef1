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
	maxSpareCalls   = 4 * callsPerBatch // a larger buffer is not kept for reuse
	maxUnstored     = 8 << 20           // bytes of calls that have been logged, and wait for the store
)

// callQueue holds the tool calls that have yet to be written.
type callQueue struct {
	wake chan struct{} // starts the next write early
	lost atomic.Int64  // calls for which there was no room, since the last reportOmitted

	mu      sync.Mutex
	waiting []audit.Event

	// These need no lock: only writeCalls uses them, and Close once that has stopped.
	spare    []audit.Event // an empty buffer, which takes the place of waiting at the next write
	lines    []byte        // a buffer for the lines of one batch
	unstored []store.AuditBatch
	failing  bool // the latest write failed
}

// addCall queues a tool call, and never waits for the log or the store.
func (w *Writer) addCall(e audit.Event) {
	q := &w.calls
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.waiting) == maxWaitingCalls {
		q.lost.Add(1)
		return
	}
	q.waiting = append(q.waiting, e)
	if len(q.waiting) == callsPerBatch {
		wakeUp(q.wake)
	}
}

// writeCalls logs and stores the calls that wait. Only one call of it runs at a time.
func (w *Writer) writeCalls() {
	ctx := context.Background()
	q := &w.calls
	q.mu.Lock()
	events := q.waiting
	q.waiting = q.spare
	q.mu.Unlock()

	for chunk := range slices.Chunk(events, callsPerBatch) {
		q.lines = q.lines[:0]
		for i := range chunk {
			q.lines = chunk[i].AppendLine(q.lines)
		}
		w.log(ctx, q.lines, chunk...)
		q.unstored = append(q.unstored, batchOfCalls(chunk, q.lines))
	}

	q.spare = nil
	if cap(events) <= maxSpareCalls {
		clear(events)
		q.spare = events[:0]
	}
	w.storeCalls(ctx)
}

// batchOfCalls returns the batch of one call or more, given their lines.
func batchOfCalls(calls []audit.Event, lines []byte) store.AuditBatch {
	batch := store.AuditBatch{Lines: string(lines), First: calls[0].Time, Last: calls[0].Time}
	for i := range calls {
		if calls[i].Decision == resource.Allowed {
			batch.Allowed++
		} else {
			batch.Denied++
		}
		includeTime(&batch, calls[i].Time)
	}
	batch.ID = oauth.NewIDAt(batch.Last)
	return batch
}

// storeCalls stores the batches that have been logged. It keeps those that the store does not take, as far as there is
// room.
func (w *Writer) storeCalls(ctx context.Context) {
	q := &w.calls
	for len(q.unstored) > 0 {
		count := min(len(q.unstored), batchesPerWrite)
		err := w.Store.AddAudit(ctx, q.unstored[:count]...)
		if err != nil && !q.failing {
			const message = "cannot store tool calls; they are in this log, and will be stored when the database allows"
			w.Log.Error(message, "error", err.Error())
		}
		q.failing = err != nil
		if q.failing {
			break
		}
		q.unstored = slices.Delete(q.unstored, 0, count)
	}
	q.dropExcess()
}

// dropExcess keeps the oldest unstored batches that fit in maxUnstored, and counts the calls in the others as lost.
func (q *callQueue) dropExcess() {
	size := 0
	kept := 0
	for _, batch := range q.unstored {
		size += len(batch.Lines)
		if size <= maxUnstored {
			kept++
		} else {
			q.lost.Add(batch.Allowed + batch.Denied)
		}
	}
	q.unstored = slices.Delete(q.unstored, kept, len(q.unstored))
}
