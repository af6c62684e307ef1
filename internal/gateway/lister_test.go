package gateway

import (
	"context"
	"log/slog"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/servers/catalog"
)

// unlistable is a stdio backend whose every request fails, or hangs.
type unlistable struct {
	backend.Backend
	hangs bool
}

func (unlistable) Info() backend.Info {
	return backend.Info{Address: "http://backend.invalid/mcp", StartsProcesses: true}
}

func (b unlistable) Send(ctx context.Context, _ *backend.Request) (*http.Response, error) {
	if b.hangs {
		<-ctx.Done()
	}
	return nil, backend.BadGateway("it has gone")
}

func listerOf(t *testing.T, b backend.Backend) *lister {
	const resource = "https://usher.invalid/mcp"
	source := toolSource{
		backend:    b,
		identities: newIdentities(anyToken{}, "https://usher.invalid", resource, b.Info().Address),
	}
	l := newLister(source, catalog.NewWatcher(nil, resource, nil), slog.New(slog.DiscardHandler))
	t.Cleanup(l.stop)
	return l
}

func TestAListingThatHangsHoldsUpAllowedCallsOnlyAtItsStart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := listerOf(t, unlistable{hangs: true})
		l.start()
		synctest.Wait()
		began := time.Now()
		for range 3 {
			l.awaitBriefly(t.Context())
		}
		if waited := time.Since(began); waited != firstWait {
			t.Errorf("three calls waited %v, want %v", waited, firstWait)
		}
	})
}

func TestAllowedCallsDoNotRepeatAListingThatFails(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := listerOf(t, unlistable{})
		l.start()
		synctest.Wait()
		first, _ := l.lastAttempt()
		time.Sleep(2 * firstRetry)
		l.awaitBriefly(t.Context())
		if last, _ := l.lastAttempt(); first.IsZero() || !last.Equal(first) {
			t.Errorf("it was listed at %v and at %v", first, last)
		}
	})
}

func TestRefreshesOverTheLimitBecomeOneLaterListing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := listerOf(t, unlistable{}) // it is not started, so what is asked for stays in wake
		l.refreshes.AllowN(time.Now(), refreshBurst)
		for range 10 {
			if l.refresh(t.Context()) {
				t.Fatal("the limit does not hold")
			}
		}
		began := time.Now()
		<-l.wake
		if waited := time.Since(began).Round(time.Second); waited != l.freshFor {
			t.Errorf("it was asked for after %v, want %v", waited, l.freshFor)
		}
		time.Sleep(l.interval)
		if len(l.wake) > 0 {
			t.Error("another was asked for")
		}
	})
}
