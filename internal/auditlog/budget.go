package auditlog

import (
	"slices"
	"strings"
	"sync"

	"github.com/maypok86/otter/v2"
	"golang.org/x/time/rate"

	"github.com/usher-mcp/usher/internal/audit"
)

// A budget is a token bucket for events of one budgetKey.
const (
	budgetRate  = 2 // events a second
	budgetBurst = 1000
	maxBudgets  = 10_000
)

// isAnonymous reports whether anybody could have caused e. Whoever may register a client may change it too.
func isAnonymous(e audit.Event) bool {
	if e.Type == audit.ClientChanged {
		return strings.HasPrefix(e.Detail, "changed by the client") ||
			strings.HasPrefix(e.Detail, "deleted by the client")
	}
	return slices.Contains(audit.Anonymous, e.Type)
}

// isRepeatable reports whether a user can cause e again and again, even while the store takes no writes.
func isRepeatable(e audit.Event) bool {
	return e.Type == audit.TokenReuse || e.Type == audit.ConsentDenied
}

// budgetKey says which events share a budget. The budgets are separate so that one flood cannot hide other events:
// events without a user's name cannot hide the attempts on a real user, nor one user's events those of another.
type budgetKey struct {
	eventType string
	hasUser   bool

	user   string // set if only that user, or a client of theirs, can have caused the event
	detail string // set for a repeatable event
}

// budgets limits the anonymous and the repeatable events.
type budgets struct {
	buckets *otter.Cache[budgetKey, *rate.Limiter]

	mu      sync.Mutex
	refused map[string]int64 // how many events were past their budget, by type
}

func newBudgets() *budgets {
	return &budgets{
		buckets: otter.Must(&otter.Options[budgetKey, *rate.Limiter]{MaximumSize: maxBudgets}),
		refused: map[string]int64{},
	}
}

// take counts e against its budget. Past the budget it returns false, and counts e as refused.
func (b *budgets) take(e audit.Event) (ok bool) {
	key := budgetKey{eventType: e.Type, hasUser: e.User != ""}
	if isRepeatable(e) || e.Grant != "" {
		key.user = e.User
	}
	if isRepeatable(e) {
		key.detail = e.Detail
	}
	bucket, exists := b.buckets.GetIfPresent(key)
	if !exists {
		bucket, _ = b.buckets.SetIfAbsent(key, rate.NewLimiter(budgetRate, budgetBurst))
	}
	taken := bucket.Allow()
	if taken {
		return true
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.refused[e.Type]++
	return false
}

// takeRefused returns how many events of each type were refused since its last call.
func (b *budgets) takeRefused() map[string]int64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	counts := b.refused
	b.refused = map[string]int64{}
	return counts
}
