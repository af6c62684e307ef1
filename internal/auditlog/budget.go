package auditlog

import (
	"slices"
	"strings"
	"sync"

	"github.com/maypok86/otter/v2"
	"golang.org/x/time/rate"

	"github.com/usher-mcp/usher/internal/audit"
)

const (
	budgetRate  = 2
	budgetBurst = 1000
	maxBudgets  = 10_000
)

// isAnonymous reports whether anybody could have caused e. Whoever may register a client may change it too.
func isAnonymous(e audit.Event) bool {
	if e.Type == audit.ClientChanged {
		return strings.HasPrefix(e.Detail, "changed by the client") || strings.HasPrefix(e.Detail, "deleted by the client")
	}
	return slices.Contains(audit.Anonymous, e.Type)
}

// isRepeatable reports whether a user can cause e again and again, even while the store takes no writes.
func isRepeatable(e audit.Event) bool {
	return e.Type == audit.TokenReuse || e.Type == audit.ConsentDenied
}

// budgetKey keeps one flood from hiding other events: those without names from hiding
// the attempts on a real account, and a user's from hiding another user's.
type budgetKey struct {
	event, user, detail string
	named               bool
}

type budgets struct {
	buckets *otter.Cache[budgetKey, *rate.Limiter]

	mu      sync.Mutex
	refused map[string]int64 // by type
}

func newBudgets() *budgets {
	return &budgets{buckets: otter.Must(&otter.Options[budgetKey, *rate.Limiter]{MaximumSize: maxBudgets}), refused: map[string]int64{}}
}

// allow counts e if it is past its budget.
func (b *budgets) allow(e audit.Event, anonymous bool) bool {
	key := budgetKey{event: e.Type, named: e.User != ""}
	if isRepeatable(e) {
		key.user, key.detail = e.User, e.Detail
	} else if !anonymous {
		return true
	}
	bucket, ok := b.buckets.GetIfPresent(key)
	if !ok {
		bucket, _ = b.buckets.SetIfAbsent(key, rate.NewLimiter(budgetRate, budgetBurst))
	}
	if bucket.Allow() {
		return true
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.refused[e.Type]++
	return false
}

func (b *budgets) takeRefused() (counts map[string]int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	counts, b.refused = b.refused, map[string]int64{}
	return counts
}
