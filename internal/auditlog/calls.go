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

// queuedTypes are the types of event that go through the callQueue.
var queuedTypes = [...]string{audit.ToolCall, audit.ResourceRead, audit.PromptGet, audit.RequestRefused}

// queuedIndex returns the index of a type in queuedTypes, or -1.
func queuedIndex(eventType string) int { return slices.Index(queuedTypes[:], eventType) }

// callBatch is a batch, with the number of its events of each of queuedTypes.
type callBatch struct {
	store.AuditBatch
	counts [len(queuedTypes)]int64
}

// callQueue holds the calls that have yet to be written.
type callQueue struct {
	wake chan struct{}                  // starts the next write early
	lost [len(queuedTypes)]atomic.Int64 // calls for which there was no room, since the last reportOmitted

	mu      sync.Mutex
	waiting []audit.Event

	// These need no lock: only writeCalls uses them, and Close once that has stopped.
	spare    []audit.Event // an empty buffer, which takes the place of waiting at the next write
	lines    []byte        // a buffer for the lines of one batch
	running  []runningCall
	usage    usageCounter
	unstored []callBatch
	failing  bool // the latest write failed
}

// addCall queues a call, and never waits for the log or the store.
func (w *Writer) addCall(e audit.Event) {
	q := &w.calls
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.waiting) == maxWaitingCalls {
		q.lost[queuedIndex(e.Type)].Add(1)
		return
	}
	q.waiting = append(q.waiting, e)
	if len(q.waiting) == callsPerBatch {
		wakeUp(q.wake)
	}
}

// writeCalls logs and stores the calls that wait. Only one call of it runs at a time.
// If stopping, it holds back no call that is still running.
func (w *Writer) writeCalls(stopping bool) {
	ctx := context.Background()
	q := &w.calls
	q.mu.Lock()
	events := q.waiting
	q.waiting = q.spare
	q.mu.Unlock()

	complete := q.setAsideRunning(events)
	complete = slices.Insert(complete, 0, w.reviewRunning(ctx, stopping)...)
	for chunk := range slices.Chunk(complete, callsPerBatch) {
		q.lines = appendLines(q.lines[:0], chunk)
		w.log(ctx, q.lines, chunk...)
		q.unstored = append(q.unstored, q.batchOfCalls(chunk, q.lines))
	}

	q.spare = nil
	if cap(events) <= maxSpareCalls {
		clear(events)
		clear(complete)
		q.spare = events[:0]
	}
	w.storeCalls(ctx)
}

func appendLines(lines []byte, events []audit.Event) []byte {
	for i := range events {
		lines = events[i].AppendLine(lines)
	}
	return lines
}

// batchOfCalls returns the batch of one call or more, given their lines.
func (q *callQueue) batchOfCalls(calls []audit.Event, lines []byte) callBatch {
	var batch callBatch
	batch.AuditBatch = store.AuditBatch{Calls: true, Lines: string(lines), First: calls[0].Time, Last: calls[0].Time}
	for i := range calls {
		call := &calls[i]
		batch.counts[queuedIndex(call.Type)]++
		includeTime(&batch.AuditBatch, call.Time)
		switch {
		case call.Type != audit.ToolCall:
		case call.Decision == resource.Allowed:
			batch.Allowed++
		default:
			batch.Denied++
		}
	}
	batch.Usage = q.usage.sum(calls)
	batch.ID = oauth.NewIDAt(batch.Last)
	return batch
}

// storeCalls stores the batches that have been logged. It keeps those that the store does not take, as far as there is
// room.
func (w *Writer) storeCalls(ctx context.Context) {
	q := &w.calls
	for len(q.unstored) > 0 {
		count := min(len(q.unstored), batchesPerWrite)
		err := w.Store.AddAudit(ctx, storeBatches(q.unstored[:count])...)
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

func storeBatches(batches []callBatch) []store.AuditBatch {
	plain := make([]store.AuditBatch, len(batches))
	for i := range batches {
		plain[i] = batches[i].AuditBatch
	}
	return plain
}

// dropExcess keeps the oldest unstored batches that fit in maxUnstored, and counts the calls in the others as lost.
// A late outcome that is dropped loses no call.
func (q *callQueue) dropExcess() {
	size := 0
	kept := 0
	for _, batch := range q.unstored {
		size += len(batch.Lines)
		if size <= maxUnstored {
			kept++
		} else if !batch.Replaces {
			for i, count := range batch.counts {
				q.lost[i].Add(count)
			}
		}
	}
	q.unstored = slices.Delete(q.unstored, kept, len(q.unstored))
}
