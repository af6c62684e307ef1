package limit

import (
	"context"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/support/httpx"
)

const (
	// An address may cause a tenth of a core's work, and a second's worth at once.
	workPerSecond = 100 * time.Millisecond
	workBurst     = time.Second
	// freeWork is what an ordinary signature takes to check, and freeBytes the size of an ordinary
	// request. They are not counted, so that nobody can keep a neighbour's ordinary credential out.
	freeWork  = 500 * time.Microsecond
	freeBytes = 32 << 10 // enough for a token with 2,000 tools
	// workPerByte is the cost of parsing a form, JSON or a JWT that is made to be slow.
	workPerByte = 100 * time.Nanosecond
)

// Work limits the processor time that one address can cause. The times are estimates, never
// measurements, so that a busy machine refuses nobody. One that is nil or not enabled allows everything.
type Work struct {
	microseconds *Limiter // one token is one microsecond of work
}

// NewWork returns a Work with full buckets.
func NewWork(sink audit.Sink) *Work {
	perSecond := float64(workPerSecond.Microseconds())
	burst := int(workBurst.Microseconds())
	return &Work{microseconds: New("work", perSecond, burst, sink)}
}

// SetEnabled turns w on or off. It starts on.
func (w *Work) SetEnabled(enabled bool) { w.microseconds.SetEnabled(enabled) }

func (w *Work) isEnabled() bool { return w != nil && w.microseconds.isEnabled() }

// Take counts work that is about to be done for ctx's caller. Past the limit it returns a 429 *oauth.Error.
func (w *Work) Take(ctx context.Context, cost time.Duration) error {
	if !w.isEnabled() || cost <= freeWork {
		return nil
	}
	return w.microseconds.take(ctx, httpx.Network(ctx), int(cost.Microseconds()))
}

// TakeBytes calls Take with the cost of parsing size bytes.
func (w *Work) TakeBytes(ctx context.Context, size int) error {
	if size <= freeBytes {
		return nil
	}
	return w.Take(ctx, time.Duration(size)*workPerByte)
}

// Refund undoes a Take, once the work has proved to be for somebody who has another limit.
func (w *Work) Refund(ctx context.Context, cost time.Duration) {
	if !w.isEnabled() || cost <= freeWork {
		return
	}
	b := w.microseconds.bucket(httpx.Network(ctx))
	b.tokens.AllowN(time.Now(), -int(cost.Microseconds())) // taking a negative number puts tokens back
}
