package auditlog

import (
	"context"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
)

// holdFor is how long a write holds back the event of a running call, so that the usual call is written once, with
// its outcome. It lies between two writes. With the wait for the first write, it comes to about a second.
const holdFor = time.Second - flushEvery/2

// runningCall is a call that had not ended at the latest write. It has left the queue, so that it takes no room
// from other events. The gateway's limit on open requests bounds how many there are.
type runningCall struct {
	event     audit.Event
	heldSince time.Time
	batchID   string // of the batch that holds it alone; empty while it is held back
}

// setAsideRunning fills in the outcome of each call that has ended, and moves the others to q.running.
// It returns the events that are complete, in the memory of events.
func (q *callQueue) setAsideRunning(events []audit.Event) []audit.Event {
	now := time.Now()
	complete := events[:0]
	for _, e := range events {
		if e.Progress != nil {
			ending, isFinal := e.Progress.Latest()
			if !isFinal {
				q.running = append(q.running, runningCall{event: e, heldSince: now})
				continue
			}
			e.SetEnding(ending)
		}
		complete = append(complete, e)
	}
	return complete
}

// reviewRunning writes the calls that have been held long enough, and the outcomes of those that are written already.
// It returns the events of the calls that have ended while they were held. If stopping, every call ends now.
func (w *Writer) reviewRunning(ctx context.Context, stopping bool) (complete []audit.Event) {
	q := &w.calls
	var toLog []audit.Event
	stillRunning := q.running[:0]
	for _, call := range q.running {
		ending, isFinal := call.latest(stopping)
		before := call.event
		call.event.SetEnding(ending)
		isNews := call.event.Outcome != before.Outcome || call.event.Reason != before.Reason
		isHeld := call.batchID == ""
		switch {
		case isHeld && isFinal:
			complete = append(complete, call.event)
		case isHeld && time.Since(call.heldSince) >= holdFor:
			batch := q.batchOfRunning(&call)
			call.batchID = batch.ID
			q.unstored = append(q.unstored, batch)
			toLog = append(toLog, call.event)
		case !isHeld && isNews:
			q.unstored = append(q.unstored, q.batchOfLateOutcome(&call))
			toLog = append(toLog, call.endedLine())
		}
		if !isFinal {
			stillRunning = append(stillRunning, call)
		}
	}
	clear(q.running[len(stillRunning):])
	q.running = stillRunning
	if len(toLog) > 0 {
		w.log(ctx, appendLines(nil, toLog), toLog...)
	}
	return complete
}

// latest is Progress.Latest. The gateway has ended every call before the log stops, but a call's own goroutine
// may not have said so yet.
func (c *runningCall) latest(stopping bool) (_ audit.Ending, isFinal bool) {
	ending, isFinal := c.event.Progress.Latest()
	if stopping && !isFinal && ending.Outcome == "" {
		ending = audit.Ending{Outcome: audit.Cancelled, Reason: "Usher stopped", Duration: time.Since(c.event.Time)}
	}
	return ending, isFinal || stopping
}

func (q *callQueue) batchOfRunning(call *runningCall) callBatch {
	return q.batchOfCalls([]audit.Event{call.event}, call.event.AppendLine(nil))
}

// batchOfLateOutcome returns the batch that adds its outcome to a call which is stored and counted already.
func (q *callQueue) batchOfLateOutcome(call *runningCall) callBatch {
	batch := q.batchOfRunning(call)
	batch.ID = call.batchID
	batch.Replaces = true
	for _, usage := range batch.Usage {
		usage.Allowed = 0
	}
	return batch
}

// endedLine returns what the log gets for the outcome. Its detail has the time of the call's own line.
func (c *runningCall) endedLine() audit.Event {
	e := c.event
	e.Type = audit.CallEnded
	e.Detail = "began " + e.Time.Format(time.RFC3339Nano)
	e.Time = time.Now().UTC()
	e.Decision = ""
	e.Arguments = ""
	return e
}
