// Package limit bounds what callers can use: requests by key, in bounded memory (Limiter), processor time (Work),
// things that are held for a while (Shares), and a server's connections (BoundConnections).
package limit

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/maypok86/otter/v2"
	"golang.org/x/time/rate"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/oauth"
)

// maxKeys bounds the buckets of one Limiter. It is enough because the cache keeps the keys that are used most,
// and only those can reach a limit.
const maxKeys = 10_000

// Limiter keeps a token bucket for each key. One that is nil or not enabled allows everything.
type Limiter struct {
	name     string
	quota    atomic.Pointer[quota]
	disabled atomic.Bool
	audit    audit.Sink
	buckets  *otter.Cache[string, *bucket]
}

// quota is what a Limiter allows each key. It does not change.
type quota struct {
	rate  rate.Limit
	burst int
	since time.Time
}

type bucket struct {
	tokens *rate.Limiter
	report rate.Sometimes // limits how often a refusal is audited

	quota    atomic.Pointer[quota] // the one that tokens follows
	changing sync.Mutex
}

// New returns a Limiter that allows each key perSecond requests, and burst at once.
func New(name string, perSecond float64, burst int, sink audit.Sink) *Limiter {
	l := &Limiter{
		name:    name,
		audit:   sink,
		buckets: otter.Must(&otter.Options[string, *bucket]{MaximumSize: maxKeys}),
	}
	l.SetLimit(perSecond, burst)
	return l
}

// SetLimit changes what each key is allowed. It refills no bucket: a higher burst adds only the difference.
func (l *Limiter) SetLimit(perSecond float64, burst int) {
	old := l.quota.Load()
	if old == nil || old.rate != rate.Limit(perSecond) || old.burst != burst {
		l.quota.Store(&quota{rate: rate.Limit(perSecond), burst: burst, since: time.Now()})
	}
}

// SetEnabled turns l on or off. It starts on, and keeps its buckets while it is off.
func (l *Limiter) SetEnabled(enabled bool) { l.disabled.Store(!enabled) }

func (l *Limiter) isEnabled() bool { return l != nil && !l.disabled.Load() }

// Take counts one request against key. Past the limit it returns a 429
// *oauth.Error, and audits that once a minute for each key.
func (l *Limiter) Take(ctx context.Context, key string) error {
	if !l.isEnabled() {
		return nil
	}
	return l.take(ctx, key, 1)
}

func (l *Limiter) take(ctx context.Context, key string, tokens int) error {
	b := l.bucket(key)
	if b.tokens.AllowN(time.Now(), tokens) {
		return nil
	}
	b.report.Do(func() {
		l.audit.Record(ctx, audit.Event{Type: audit.RateLimitExceeded, Detail: "limit " + l.name + " for " + key})
	})
	refillTime := time.Duration(float64(tokens) * float64(time.Second) / float64(b.quota.Load().rate))
	return oauth.TooManyRequests(refillTime)
}

// bucket returns the bucket of key, which starts full.
func (l *Limiter) bucket(key string) *bucket {
	current := l.quota.Load()
	b, ok := l.buckets.GetIfPresent(key)
	if !ok {
		full := &bucket{
			tokens: rate.NewLimiter(current.rate, current.burst),
			report: rate.Sometimes{Interval: time.Minute},
		}
		full.quota.Store(current)
		b, _ = l.buckets.SetIfAbsent(key, full)
	}
	if b.quota.Load() != current {
		l.catchUp(b)
	}
	return b
}

// catchUp has b follow the quota in force, as if it had done so since that was set.
func (l *Limiter) catchUp(b *bucket) {
	b.changing.Lock()
	defer b.changing.Unlock()
	old := b.quota.Load()
	next := l.quota.Load()
	if next == old {
		return
	}
	b.tokens.SetLimitAt(next.since, next.rate)
	b.tokens.SetBurstAt(next.since, next.burst)
	if next.burst > old.burst {
		b.tokens.AllowN(next.since, old.burst-next.burst) // taking a negative number puts tokens back
	}
	b.quota.Store(next)
}
