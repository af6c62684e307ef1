package limit

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
)

func TestAChangeOfTheLimitRefillsNoBucket(t *testing.T) {
	const slow = 0.001
	for name, c := range map[string]struct {
		used   int // of a burst of 5
		change func(*Limiter)
		left   int // two seconds after the change
	}{
		"the same limit":            {5, func(l *Limiter) { l.SetLimit(slow, 5) }, 0},
		"a higher burst":            {5, func(l *Limiter) { l.SetLimit(slow, 8) }, 3},
		"a lower burst":             {1, func(l *Limiter) { l.SetLimit(slow, 2) }, 2},
		"a lower burst, when empty": {5, func(l *Limiter) { l.SetLimit(slow, 2) }, 0},
		"a higher rate":             {5, func(l *Limiter) { l.SetLimit(1, 5) }, 2},
		"off":                       {5, func(l *Limiter) { l.SetEnabled(false) }, 20},
		"off and on": {5, func(l *Limiter) {
			l.SetEnabled(false)
			l.SetEnabled(true)
		}, 0},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				l := New("test", slow, 5, func(context.Context, audit.Event) {})
				allowedOf := func(requests int) (allowed int) {
					for range requests {
						if l.Take(t.Context(), "a") == nil {
							allowed++
						}
					}
					return allowed
				}
				allowedOf(c.used)
				time.Sleep(time.Minute) // A higher rate must not count for this time.
				c.change(l)
				time.Sleep(2 * time.Second)
				if got := allowedOf(20); got != c.left {
					t.Errorf("%d requests passed, want %d", got, c.left)
				}
			})
		})
	}
}
