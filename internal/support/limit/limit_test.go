package limit

import (
	"context"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/oauth"
)

func TestEachKeyGetsItsBurstAndOneAuditEvent(t *testing.T) {
	var allowed, audited atomic.Int32
	l := New("test", 0.001, 5, func(_ context.Context, e audit.Event) {
		if e.Type == audit.RateLimitExceeded {
			audited.Add(1)
		}
	})
	var wg sync.WaitGroup
	for range 50 {
		wg.Go(func() {
			if err := l.Take(t.Context(), "a"); err == nil {
				allowed.Add(1)
			} else if e := oauth.AsError(err); e.Status != http.StatusTooManyRequests ||
				e.RetryAfter != 1000*time.Second {
				t.Errorf("the refusal is %+v", e)
			}
		})
	}
	wg.Wait()
	if allowed.Load() != 5 || audited.Load() != 1 {
		t.Errorf("allowed %d and audited %d, want 5 and 1", allowed.Load(), audited.Load())
	}
	if err := l.Take(t.Context(), "b"); err != nil {
		t.Errorf("another key: %v", err)
	}
}

func TestWaitingAsToldIsEnough(t *testing.T) {
	l := New("test", 50, 1, func(context.Context, audit.Event) {})
	var err error
	for i := 0; err == nil && i < 1000; i++ {
		err = l.Take(t.Context(), "a")
	}
	if err == nil {
		t.Fatal("the limit never held")
	}
	time.Sleep(oauth.AsError(err).RetryAfter)
	if err := l.Take(t.Context(), "a"); err != nil {
		t.Error(err)
	}
}

func TestManyKeysAreBoundedAndFreeNoBusyOne(t *testing.T) {
	l, allowed := New("test", 0.001, 1, func(context.Context, audit.Event) {}), 0
	for i := range 3 * maxKeys {
		if _ = l.Take(t.Context(), strconv.Itoa(i)); i%10 == 0 && l.Take(t.Context(), "busy") == nil {
			allowed++
		}
	}
	if l.buckets.CleanUp(); l.buckets.EstimatedSize() > maxKeys || allowed > 30 {
		t.Errorf("%d keys are kept, and the busy one passed %d times", l.buckets.EstimatedSize(), allowed)
	}
}

func TestANilLimiterAllows(t *testing.T) {
	if err := (*Limiter)(nil).Take(t.Context(), "a"); err != nil {
		t.Error(err)
	}
}
