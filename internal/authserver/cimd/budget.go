package cimd

import (
	"context"
	"time"

	"golang.org/x/time/rate"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/support/limit"
)

const (
	fetchRate   = 10.0 / 60 // per second
	fetchBurst  = 20
	maxInFlight = 128 // each can hold a body of maxBody
)

// budget limits fetches. Anybody can make up ids on a client's domain, so three kinds of id are counted apart,
// and made-up ones cannot use up the limit of real ones.
type budget struct {
	unseen *limit.Limiter // ids without a cached document, by their host's owner
	cached *limit.Limiter // ids that have had a good document, by their host's owner
	known  *limit.Limiter // clients that a user has allowed, each by itself

	slots  chan struct{} // one for each fetch in flight, except those of known clients
	audit  audit.Sink
	report rate.Sometimes // that the slots are full
}

func newBudget(sink audit.Sink) *budget {
	limited := func(ctx context.Context, e audit.Event) {
		e.Type = audit.ClientMetadataRateLimited
		sink(ctx, e)
	}
	return &budget{
		unseen: limit.New("new documents", fetchRate, fetchBurst, limited),
		cached: limit.New("cached documents", fetchRate, fetchBurst, limited),
		known:  limit.New("one document", fetchRate, fetchBurst, limited),
		slots:  make(chan struct{}, maxInFlight),
		audit:  limited,
		report: rate.Sometimes{Interval: time.Minute},
	}
}

// take counts a fetch of id, unless that would pass a limit. If ok, call release after the fetch.
func (b *budget) take(ctx context.Context, id, host string, known, cached bool) (release func(), ok bool) {
	if known {
		err := b.known.Take(ctx, id)
		return func() {}, err == nil
	}
	limiter := b.unseen
	if cached {
		limiter = b.cached
	}
	if err := limiter.Take(ctx, owner(host)); err != nil {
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
