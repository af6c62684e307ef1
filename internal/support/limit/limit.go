// Package limit bounds what callers can use: requests by key, in bounded memory (Limiter), processor time (Work),
// things that are held for a while (Shares), and a server's connections (BoundConnections).
package limit

import (
	"context"
	"time"

	"github.com/maypok86/otter/v2"
	"golang.org/x/time/rate"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/oauth"
)

// maxKeys bounds the buckets of one Limiter. It is enough because the cache keeps the keys that are used most,
// and only those can reach a limit.
const maxKeys = 10_000

// Limiter keeps a token bucket for each key. A nil Limiter allows everything.
type Limiter struct {
	name    string
	rate    rate.Limit
	burst   int
	audit   audit.Sink
	buckets *otter.Cache[string, *bucket]
}

type bucket struct {
	tokens *rate.Limiter
	report rate.Sometimes // limits how often a refusal is audited
}

// New returns a Limiter that allows each key perSecond requests, and burst at once.
func New(name string, perSecond float64, burst int, sink audit.Sink) *Limiter {
	return &Limiter{
		name:    name,
		rate:    rate.Limit(perSecond),
		burst:   burst,
		audit:   sink,
		buckets: otter.Must(&otter.Options[string, *bucket]{MaximumSize: maxKeys}),
	}
}

// Take counts one request against key. Past the limit it returns a 429
// *oauth.Error, and audits that once a minute for each key.
func (l *Limiter) Take(ctx context.Context, key string) error {
	if l == nil {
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
	refillTime := time.Duration(float64(tokens) * float64(time.Second) / float64(l.rate))
	return oauth.TooManyRequests(refillTime)
}

// bucket returns the bucket of key, which starts full.
func (l *Limiter) bucket(key string) *bucket {
	b, ok := l.buckets.GetIfPresent(key)
	if !ok {
		b, _ = l.buckets.SetIfAbsent(key, &bucket{
			tokens: rate.NewLimiter(l.rate, l.burst),
			report: rate.Sometimes{Interval: time.Minute},
		})
	}
	return b
}
