package gateway

import (
	"context"
	"errors"
	"log/slog"
	"strings"
	"sync"
	"time"

	"github.com/usher-mcp/usher/internal/policy"
)

const (
	listTimeout = time.Minute
	firstWait   = 8 * time.Second // for a catalog that has never been filled
	laterWait   = time.Second
)

// lister keeps one backend's catalog fresh.
type lister struct {
	catalog policy.Catalog
	list    func(context.Context) ([]policy.Tool, error)
	log     *slog.Logger
	every   time.Duration // in the background
	recent  time.Duration // for which a listing satisfies await

	start, stop func()
	wake        chan struct{}

	mu     sync.Mutex
	next   chan struct{} // closed when the attempt under way, or else the next one, has ended
	tried  time.Time
	listed bool
	err    error
}

func newLister(b *backend, ids *identities, log *slog.Logger) *lister {
	l := &lister{
		list: func(ctx context.Context) ([]policy.Tool, error) {
			tools, err := listTools(ctx, b, ids)
			if err != nil { // the SDK's errors quote the URL
				err = errors.New(strings.ReplaceAll(err.Error(), b.address, b.name))
			}
			return tools, err
		},
		log: log, every: time.Minute, recent: time.Second, wake: make(chan struct{}, 1), next: make(chan struct{}),
	}
	if b.children != nil { // each listing starts a process
		l.every, l.recent = 30*time.Minute, time.Minute
	}
	var running sync.WaitGroup
	ctx, cancel := context.WithCancel(context.Background())
	l.start = sync.OnceFunc(func() { running.Go(func() { l.run(ctx) }) })
	l.stop = func() { cancel(); running.Wait() }
	return l
}

func (l *lister) run(ctx context.Context) {
	for backoff := time.Second; ; {
		pause := l.every
		if l.attempt(ctx) {
			backoff = time.Second
		} else {
			pause, backoff = backoff, min(2*backoff, l.every)
		}
		select {
		case <-ctx.Done():
			return
		case <-l.wake:
		case <-time.After(pause):
		}
	}
}

func (l *lister) attempt(ctx context.Context) (ok bool) {
	bounded, cancel := context.WithTimeout(ctx, listTimeout)
	defer cancel()
	tools, err := l.list(bounded)
	l.mu.Lock()
	defer l.mu.Unlock()
	if err == nil {
		l.catalog.Set(tools)
	} else if l.err == nil && ctx.Err() == nil {
		l.log.Warn("cannot list the backend's tools; will keep trying", "error", err.Error())
	}
	close(l.next)
	l.next, l.tried, l.listed, l.err = make(chan struct{}), time.Now(), l.listed || err == nil, err
	select {
	case <-l.wake: // this attempt has served whoever asked meanwhile
	default:
	}
	return err == nil
}

// await returns when the catalog is recent, or has taken too long. However many
// ask, the backend is listed at a bounded rate.
func (l *lister) await(ctx context.Context) {
	l.mu.Lock()
	next, wait, recent := l.next, laterWait, l.recent
	if !l.listed {
		wait, recent = firstWait, time.Second/4
	}
	stale := time.Since(l.tried) >= recent
	if stale {
		select {
		case l.wake <- struct{}{}:
		default:
		}
	}
	l.mu.Unlock()
	if stale {
		waitAtMost(ctx, next, wait)
	}
}

// awaitFirst gives the attempt that began at start-up a moment to end.
func (l *lister) awaitFirst(ctx context.Context) {
	l.mu.Lock()
	next, tried := l.next, !l.tried.IsZero()
	l.mu.Unlock()
	if !tried {
		waitAtMost(ctx, next, laterWait)
	}
}

func waitAtMost(ctx context.Context, done <-chan struct{}, limit time.Duration) {
	select {
	case <-done:
	case <-ctx.Done():
	case <-time.After(limit):
	}
}
