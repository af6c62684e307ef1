// Package auditlog logs and stores audit events. Call Start; Find reads them back.
//
// An event takes one of three ways:
//
//   - A security event is logged at once, and stored before its request is answered (security.go).
//   - A call at the gateway waits in a bounded queue, and is logged and stored off the request's path (calls.go).
//     It waits a little longer for its outcome, and if that comes later still, its stored event changes (running.go).
//   - An event that anybody can cause, or that a user can repeat at will, is subject to a budget (budget.go).
package auditlog

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
)

const (
	flushEvery  = 250 * time.Millisecond
	reportEvery = 10 * time.Second
	pruneEvery  = time.Minute

	// batchesPerWrite bounds one write. After an outage, a write of all that waits could outlast the store's time
	// limit again and again.
	batchesPerWrite = 100

	// keepAnonymous is how many anonymous events are left by pruning, at most.
	keepAnonymous = 100_000
)

// Options configures a Writer.
type Options struct {
	Store     *store.Store
	Log       *slog.Logger
	Lines     io.Writer     // if set, events are written here as JSON, many at a time, in place of Log
	Retention time.Duration // zero prunes nothing
}

// Writer writes the audit log. It is safe for concurrent use.
type Writer struct {
	Options
	security securityQueue
	calls    callQueue
	budgets  *budgets
	lost     atomic.Int64

	stop    context.CancelFunc
	workers sync.WaitGroup
}

// Start returns a running Writer, which the caller must Close before the store.
func Start(o Options) *Writer {
	ctx, stop := context.WithCancel(context.Background())
	w := &Writer{Options: o, stop: stop, budgets: newBudgets()}
	w.security.wake = make(chan struct{}, 1)
	w.calls.wake = make(chan struct{}, 1)
	w.startWorker(ctx, flushEvery, w.security.wake, w.writeSecurity)
	w.startWorker(ctx, flushEvery, w.calls.wake, func() { w.writeCalls(false) })
	w.startWorker(ctx, reportEvery, nil, w.reportOmitted)
	w.startWorker(ctx, pruneEvery, nil, func() { w.pruneUsage(ctx) })
	if o.Retention > 0 {
		w.startWorker(ctx, min(pruneEvery, o.Retention), nil, func() { w.prune(ctx) })
	}
	return w
}

// startWorker starts a goroutine that calls work once each period, and whenever it is woken, until ctx ends.
// wake may be nil.
func (w *Writer) startWorker(ctx context.Context, period time.Duration, wake <-chan struct{}, work func()) {
	w.workers.Go(func() {
		tick := time.Tick(period)
		for {
			select {
			case <-ctx.Done():
				return
			case <-tick:
			case <-wake:
			}
			work()
		}
	})
}

// wakeUp makes a worker run soon. It does not wait.
func wakeUp(wake chan<- struct{}) {
	select {
	case wake <- struct{}{}:
	default: // the worker has already been woken
	}
}

// Record logs and stores an event. It is an audit.Sink.
func (w *Writer) Record(ctx context.Context, e audit.Event) {
	if queuedIndex(e.Type) >= 0 {
		w.addCall(e)
		return
	}
	anonymous := isAnonymous(e)
	if anonymous || isRepeatable(e) {
		if ok := w.budgets.take(e); !ok {
			return
		}
	}
	line := e.AppendLine(nil)
	w.log(ctx, line, e)
	switch {
	case anonymous:
		w.postponeIfRoom(anonymousBatchOfOne(e, line))
	case isRepeatable(e) && w.security.isFailing():
		w.postponeIfRoom(batchOfOne(e, line))
	default:
		_ = w.commit(e, line, retryLater) // after a failure it is stored later
	}
}

// RecordDurably records a stamped event only if it can be stored now. It is for an action that leaves no other trace.
func (w *Writer) RecordDurably(ctx context.Context, e audit.Event) error {
	line := e.AppendLine(nil)
	if err := w.commit(e, line, discard); err != nil {
		return err
	}
	if w.Lines == nil { // otherwise finishGroup has logged it, together with the rest of its group
		w.log(ctx, line, e)
	}
	return nil
}

func batchOfOne(e audit.Event, line []byte) store.AuditBatch {
	return store.AuditBatch{ID: oauth.NewIDAt(e.Time), Lines: string(line), First: e.Time, Last: e.Time}
}

func anonymousBatchOfOne(e audit.Event, line []byte) store.AuditBatch {
	batch := batchOfOne(e, line)
	batch.Anonymous = true
	return batch
}

// includeTime widens the period of batch to include at. Events do not arrive quite in the order of their stamps.
func includeTime(batch *store.AuditBatch, at time.Time) {
	if at.Before(batch.First) {
		batch.First = at
	} else if at.After(batch.Last) {
		batch.Last = at
	}
}

// log is given the same events in two forms. It writes lines to Options.Lines if that is set, or else events to Log.
func (w *Writer) log(ctx context.Context, lines []byte, events ...audit.Event) {
	if w.Lines != nil {
		_, _ = w.Lines.Write(lines) // there is nowhere to report a failure of the log
		return
	}
	for _, e := range events {
		audit.Log(w.Log)(ctx, e)
	}
}

// Lost returns how many events were left out of the log or the store, or both.
func (w *Writer) Lost() int64 { return w.lost.Load() }

// reportOmitted records, for each type of event, how many were not kept since its last call.
func (w *Writer) reportOmitted() {
	counts := w.budgets.takeRefused()
	for i, eventType := range queuedTypes {
		counts[eventType] = w.calls.lost[i].Swap(0)
	}
	for eventType, count := range counts {
		if count == 0 {
			continue
		}
		w.lost.Add(count)
		detail := fmt.Sprintf("%d of %s", count, eventType)
		e := audit.Event{Time: time.Now().UTC(), Type: audit.Omitted, Detail: detail}
		line := e.AppendLine(nil)
		w.log(context.Background(), line, e)
		if queuedIndex(eventType) >= 0 {
			w.postpone(batchOfOne(e, line))
		} else { // this count comes from a flood, and is bounded like the flood's own events
			w.postponeIfRoom(anonymousBatchOfOne(e, line))
		}
	}
}

// prune deletes the events that are past the retention, and the anonymous ones beyond keepAnonymous.
func (w *Writer) prune(ctx context.Context) {
	err := w.Store.PruneAudit(ctx, time.Now().Add(-w.Retention), keepAnonymous)
	if err != nil && ctx.Err() == nil {
		w.Log.Error("cannot delete old audit events; will keep trying", "error", err.Error())
	}
}

// Close stops the workers, and stores what is waiting.
func (w *Writer) Close() {
	w.stop()
	w.workers.Wait()
	w.writeCalls(true)
	w.reportOmitted()
	unstoredSecurity := w.closeSecurity()
	left := 0
	for _, batch := range slices.Concat(unstoredSecurity, storeBatches(w.calls.unstored)) {
		left += strings.Count(batch.Lines, "\n")
	}
	if left > 0 {
		const message = "stopping with audit events that the database did not take; they are only in this log"
		w.Log.Error(message, "events", left)
	}
}
