package cimd

import (
	"context"
	"time"

	"golang.org/x/time/rate"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/support/limit"
)

const (
	fetchRate   = 10.0 / 60
	fetchBurst  = 20
	maxInFlight = 128 // each can hold a body of maxBody
)

// budget limits fetches. Anybody can make up ids on a client's domain, so those are counted apart from the
// ids that have had a good document, and both apart from each client that a user has allowed.
type budget struct {
	unseen, held, known *limit.Limiter
	slots               chan struct{}
	audit               audit.Sink
	report              rate.Sometimes
}

func newBudget(sink audit.Sink) *budget {
	limited := func(ctx context.Context, e audit.Event) {
		e.Type = audit.ClientMetadataRateLimited
		sink(ctx, e)
	}
	return &budget{
		unseen: limit.New("new documents", fetchRate, fetchBurst, limited),
		held:   limit.New("cached documents", fetchRate, fetchBurst, limited),
		known:  limit.New("one document", fetchRate, fetchBurst, limited),
		slots:  make(chan struct{}, maxInFlight),
		audit:  limited,
		report: rate.Sometimes{Interval: time.Minute},
	}
}

// take reports whether id may be fetched now. If so, call release after the fetch.
func (b *budget) take(ctx context.Context, id, host string, known, held bool) (release func(), ok bool) {
	if known {
		return func() {}, b.known.Take(ctx, id) == nil
	}
	limiter := b.unseen
	if held {
		limiter = b.held
	}
	if limiter.Take(ctx, owner(host)) != nil {
		return nil, false
	}
	select {
	case b.slots <- struct{}{}:
		return func() { <-b.slots }, true
	default:
		b.report.Do(func() { b.audit.Record(ctx, audit.Event{Detail: "too many fetches at once"}) })
		return nil, false
	}
}
