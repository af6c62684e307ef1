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
// Other events need no bound: while the store takes no writes, nothing can be issued or changed.
const maxBacklog = 16 << 20

// securityQueue holds the events, other than tool calls, that wait for the next write.
type securityQueue struct {
	wake chan struct{} // starts that write early

	mu          sync.Mutex
	open        *commitGroup       // the group that new events join; nil until one does
	backlog     []store.AuditBatch // events that no request waits for
	backlogSize int                // in bytes
	failing     bool               // the latest write failed
	closed      bool
}

// commitGroup is the events whose requests wait for the same write.
type commitGroup struct {
	batch store.AuditBatch // its ID and Lines are set just before the write
	lines []byte

	toRetry []byte // the lines to store later if the write fails
	toLog   []byte // the other lines, to write to Options.Lines if the write succeeds

	done chan struct{} // is closed after the write
	err  error
}

// onFailure says what becomes of an event if the write of its group fails.
type onFailure int

const (
	retryLater onFailure = iota // the event has happened and been logged, so it joins the backlog
	discard                     // the action will be refused, so the event is neither stored nor logged
)

// commit adds an event to the open group, and waits for the write of that group.
// While writes are failing, it does not wait for an event that will be retried.
func (w *Writer) commit(e audit.Event, line []byte, failure onFailure) error {
	q := &w.security
	q.mu.Lock()
	if q.closed {
		q.mu.Unlock()
		return errors.New("the audit log is closed")
	}
	if q.open == nil {
		q.open = &commitGroup{batch: store.AuditBatch{First: e.Time, Last: e.Time}, done: make(chan struct{})}
	}
	group := q.open
	group.lines = append(group.lines, line...)
	if failure == retryLater {
		group.toRetry = append(group.toRetry, line...)
	} else if w.Lines != nil {
		group.toLog = append(group.toLog, line...)
	}
	includeTime(&group.batch, e.Time)
	mustWait := failure == discard || !q.failing
	q.mu.Unlock()

	wakeUp(q.wake)
	if !mustWait {
		return nil
	}
	<-group.done
	return group.err
}

func (q *securityQueue) isFailing() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.failing
}

// postpone adds a batch to the backlog, which a later write stores.
func (w *Writer) postpone(batch store.AuditBatch) {
	q := &w.security
	q.mu.Lock()
	defer q.mu.Unlock()
	q.backlog = append(q.backlog, batch)
	q.backlogSize += len(batch.Lines)
}

// postponeIfRoom is postpone for a batch of one event, which is counted as lost if the backlog is full.
func (w *Writer) postponeIfRoom(batch store.AuditBatch) {
	q := &w.security
	q.mu.Lock()
	full := q.backlogSize > maxBacklog
	q.mu.Unlock()
	if full {
		w.lost.Add(1)
		return
	}
	w.postpone(batch)
}

// writeSecurity stores the start of the backlog and the open group, in one write. Only one call runs at a time.
func (w *Writer) writeSecurity() {
	q := &w.security
	q.mu.Lock()
	group := q.open
	q.open = nil
	fromBacklog := min(len(q.backlog), batchesPerWrite)
	batches := q.backlog[:fromBacklog:fromBacklog] // without spare capacity, so that append makes a copy
	q.mu.Unlock()

	if group != nil {
		group.batch.ID = oauth.NewIDAt(group.batch.Last)
		group.batch.Lines = string(group.lines)
		batches = append(batches, group.batch)
	}
	if len(batches) == 0 {
		return
	}
	err := w.Store.AddAudit(context.Background(), batches...)

	q.mu.Lock()
	outageBegan := err != nil && !q.failing
	q.failing = err != nil
	if err == nil {
		q.removeStored(fromBacklog)
	}
	q.mu.Unlock()

	if outageBegan {
		const message = "cannot store audit events; they are in this log, and will be stored when the database allows"
		w.Log.Error(message, "error", err.Error())
	}
	if group != nil {
		w.finishGroup(group, err)
	}
}

// removeStored removes the first count batches from the backlog. The caller holds q.mu.
func (q *securityQueue) removeStored(count int) {
	for _, batch := range q.backlog[:count] {
		q.backlogSize -= len(batch.Lines)
	}
	clear(q.backlog[:count]) // so that their lines can be collected
	q.backlog = q.backlog[count:]
	if count == batchesPerWrite { // more may be waiting
		wakeUp(q.wake)
	}
}

// finishGroup acts on the outcome of a group's write, and lets the requests that wait for it go on.
func (w *Writer) finishGroup(group *commitGroup, err error) {
	if err != nil && len(group.toRetry) > 0 {
		retry := group.batch
		retry.Lines = string(group.toRetry)
		w.postpone(retry)
	}
	if err == nil && len(group.toLog) > 0 {
		w.log(context.Background(), group.toLog)
	}
	group.err = err
	close(group.done)
}

// closeSecurity makes commit refuse further events, and writes until none waits or a write fails.
// It returns what the store did not take.
func (w *Writer) closeSecurity() []store.AuditBatch {
	q := &w.security
	q.mu.Lock()
	q.closed = true
	q.mu.Unlock()
	for {
		w.writeSecurity()
		q.mu.Lock()
		left := q.backlog
		failing := q.failing
		q.mu.Unlock()
		if len(left) == 0 || failing {
			return left
		}
	}
}
