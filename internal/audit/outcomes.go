package audit

import (
	"sync/atomic"
	"time"
)

// How a call that was allowed has ended.
const (
	OK        = "ok"
	ToolError = "tool_error" // a result with isError
	Error     = "error"      // a JSON-RPC or HTTP error, or a reply that broke off
	Cancelled = "cancelled"  // by its client, by a revocation or by a shutdown
)

// Outcomes lists every outcome.
var Outcomes = []string{OK, ToolError, Error, Cancelled}

// CallEnded marks the line in the log that gives the outcome of a call which was logged while it ran.
// It is not among Types, because it is never stored: the call's stored event gets the outcome.
const CallEnded = "call_ended"

// Ending is how a call has ended. Its Outcome is empty if Usher cannot know it.
type Ending struct {
	Outcome  string
	Reason   string // what cut the call short, or why there is no outcome
	Duration time.Duration
}

// Progress is how the gateway tells the audit log of a call's end, after the call's event has been recorded.
// The log looks at it whenever it writes, so a call needs neither a timer nor a lock of its own.
type Progress struct {
	latest atomic.Pointer[Ending]
	final  Ending
}

// Cancel notes that the client has asked to cancel the call. It may be called from any goroutine.
func (p *Progress) Cancel(after time.Duration) {
	p.latest.CompareAndSwap(nil, &Ending{Outcome: Cancelled, Reason: "the client cancelled it", Duration: after})
}

// End must be called exactly once. It returns the ending that counts. After Cancel that is the cancellation,
// unless the call has succeeded all the same: a caller must not be able to hide that a tool ran.
func (p *Progress) End(ending Ending) Ending {
	cancellation := p.latest.Load()
	if cancellation != nil && ending.Outcome != OK {
		ending = *cancellation
	}
	p.final = ending
	p.latest.Store(&p.final)
	return ending
}

// Latest returns what is known so far, and whether that is the last word.
func (p *Progress) Latest() (_ Ending, isFinal bool) {
	latest := p.latest.Load()
	if latest == nil {
		return Ending{}, false
	}
	return *latest, latest == &p.final
}

// SetEnding fills in the fields that say how e's call has ended.
func (e *Event) SetEnding(ending Ending) {
	e.Outcome = ending.Outcome
	e.Reason = truncate(ending.Reason)
	if ending.Outcome != "" {
		e.DurationMS = max(1, (ending.Duration + time.Millisecond - 1).Milliseconds())
	}
}
