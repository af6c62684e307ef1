package limit

import (
	"sync"
	"time"

	"github.com/maypok86/otter/v2"
)

// maxBuckets is more than maxKeys, because one account has a bucket for each tool that it calls.
const maxBuckets = 100_000

// Buckets keeps a token bucket for each key. Unlike a Limiter it says exactly how long to wait, and takes a token
// back for work that was not done after all.
type Buckets struct {
	interval time.Duration // in which one token comes back
	capacity time.Duration // in which all of them do

	mu     sync.Mutex
	fullAt *otter.Cache[string, time.Time] // when each bucket will be full again
}

// NewBuckets returns Buckets that allow each key perSecond takes, and burst at once.
// The time in which a bucket fills must fit a time.Duration.
func NewBuckets(perSecond float64, burst int) *Buckets {
	interval := time.Duration(float64(time.Second) / perSecond)
	return &Buckets{
		interval: interval,
		capacity: interval * time.Duration(burst),
		fullAt:   otter.Must(&otter.Options[string, time.Time]{MaximumSize: maxBuckets}),
	}
}

// Take takes a token and returns 0, or takes none and returns how long it is until there is one.
func (b *Buckets) Take(key string) (wait time.Duration) {
	b.mu.Lock()
	defer b.mu.Unlock()
	now := time.Now()
	fullAt, _ := b.fullAt.GetIfPresent(key)
	debt := max(fullAt.Sub(now), 0) + b.interval
	if debt > b.capacity {
		return debt - b.capacity
	}
	b.fullAt.Set(key, now.Add(debt))
	return 0
}

// GiveBack undoes a Take that has returned 0.
func (b *Buckets) GiveBack(key string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	fullAt, ok := b.fullAt.GetIfPresent(key)
	if ok {
		b.fullAt.Set(key, fullAt.Add(-b.interval))
	}
}
