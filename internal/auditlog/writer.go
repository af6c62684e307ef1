// Package auditlog logs and stores audit events. Call Start; Find reads them back.
//
// An event takes one of three ways. A security event is logged at once, and stored
// before its request is answered. A tool call waits in a bounded queue, off the
// request's path. An event that anybody can cause, or a user can repeat at will, is subject to a budget.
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

	// After an outage, one write of all that waits could outlast the store's time limit again and again.
	batchesPerWrite = 100

	keepAnonymous = 100_000
)

// Options configures a Trail.
type Options struct {
	Store     *store.Store
	Log       *slog.Logger
	Lines     io.Writer     // if set, events are written here as JSON, many at a time, in place of Log
	Retention time.Duration // zero prunes nothing
}

// Writer is safe for concurrent use.
type Writer struct {
	Options
	security security
	calls    calls
	budgets  *budgets
	lost     atomic.Int64

	stop    context.CancelFunc
	workers sync.WaitGroup
}

// Start returns a Trail, which the caller must Close before the store.
func Start(o Options) *Writer {
	ctx, stop := context.WithCancel(context.Background())
	t := &Writer{Options: o, stop: stop, budgets: newBudgets()}
	t.security.wake, t.calls.wake = make(chan struct{}, 1), make(chan struct{}, 1)
	t.every(ctx, flushEvery, t.security.wake, t.writeSecurity)
	t.every(ctx, flushEvery, t.calls.wake, t.writeCalls)
	t.every(ctx, reportEvery, nil, t.reportOmitted)
	if o.Retention > 0 {
		t.every(ctx, min(pruneEvery, o.Retention), nil, func() {
			if err := t.Store.PruneAudit(ctx, time.Now().Add(-o.Retention), keepAnonymous); err != nil && ctx.Err() == nil {
				t.Log.Error("cannot delete old audit events; will keep trying", "error", err.Error())
			}
		})
	}
	return t
}

func (t *Writer) every(ctx context.Context, period time.Duration, wake <-chan struct{}, f func()) {
	t.workers.Go(func() {
		for tick := time.Tick(period); ; f() {
			select {
			case <-ctx.Done():
				return
			case <-tick:
			case <-wake:
			}
		}
	})
}

func nudge(wake chan<- struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}

// Record is an audit.Sink.
func (t *Writer) Record(ctx context.Context, e audit.Event) {
	if e.Type == audit.ToolCall {
		t.addCall(e)
		return
	}
	anonymous := isAnonymous(e)
	if !t.budgets.allow(e, anonymous) {
		return
	}
	line := e.AppendLine(nil)
	t.log(ctx, line, e)
	switch {
	case anonymous:
		t.offer(alone(e, line, true))
	case isRepeatable(e) && t.security.isFailing():
		t.offer(alone(e, line, false))
	default:
		_ = t.commit(e, line, true) // after a failure it is stored later
	}
}

// Confirm records a stamped event only if it can be stored now. It is for an action that leaves no other trace.
func (t *Writer) Confirm(ctx context.Context, e audit.Event) error {
	line := e.AppendLine(nil)
	err := t.commit(e, line, false)
	if err == nil && t.Lines == nil { // or else it was written with its group
		t.log(ctx, line, e)
	}
	return err
}

func alone(e audit.Event, line []byte, anonymous bool) store.AuditBatch {
	return store.AuditBatch{ID: oauth.NewIDAt(e.Time), Lines: string(line), First: e.Time, Last: e.Time, Anonymous: anonymous}
}

// cover widens b's times to include at. Events do not arrive quite in the order of their stamps.
func cover(b *store.AuditBatch, at time.Time) {
	if at.Before(b.First) {
		b.First = at
	} else if at.After(b.Last) {
		b.Last = at
	}
}

func (t *Writer) log(ctx context.Context, lines []byte, events ...audit.Event) {
	if t.Lines != nil {
		_, _ = t.Lines.Write(lines) // there is nowhere to report a failure of the log
		return
	}
	for _, e := range events {
		audit.Log(t.Log)(ctx, e)
	}
}

// Lost returns how many events were left out of the log or the store, or both.
func (t *Writer) Lost() int64 { return t.lost.Load() }

// reportOmitted leaves a count in place of the events that were not kept.
func (t *Writer) reportOmitted() {
	counts := t.budgets.takeRefused()
	counts[audit.ToolCall] = t.calls.lost.Swap(0)
	for event, n := range counts {
		if n > 0 {
			t.lost.Add(n)
			e := audit.Event{Time: time.Now().UTC(), Type: audit.Omitted, Detail: fmt.Sprintf("%d of %s", n, event)}
			line := e.AppendLine(nil)
			t.log(context.Background(), line, e)
			if event == audit.ToolCall {
				t.postpone(alone(e, line, false))
			} else {
				t.offer(alone(e, line, true))
			}
		}
	}
}

// Close stores what is waiting.
func (t *Writer) Close() {
	t.stop()
	t.workers.Wait()
	t.writeCalls()
	t.reportOmitted()
	left := 0
	for _, b := range slices.Concat(t.closeSecurity(), t.calls.unstored) {
		left += strings.Count(b.Lines, "\n")
	}
	if left > 0 {
		t.Log.Error("stopping with audit events that the database did not take; they are only in this log", "events", left)
	}
}
