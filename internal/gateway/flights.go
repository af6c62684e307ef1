package gateway

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/usher-mcp/usher/guard"
	"github.com/usher-mcp/usher/internal/oauth"
)

const (
	recheckInterval = 250 * time.Millisecond
	recheckTimeout  = 5 * time.Second
)

// flight is a request that a backend is working on.
type flight struct {
	caller  *guard.Caller
	cancel  context.CancelCauseFunc
	listens bool
}

// flights ends requests whose grant is revoked, and those in the way of a shutdown.
type flights struct {
	stop    context.CancelFunc
	stopped chan struct{}

	mu               sync.Mutex
	open             map[*flight]struct{}
	draining, closed bool
}

func newFlights(authority Authority) *flights {
	ctx, stop := context.WithCancel(context.Background())
	fs := &flights{stop: stop, stopped: make(chan struct{}), open: map[*flight]struct{}{}}
	go func() {
		defer close(fs.stopped)
		for tick := time.Tick(recheckInterval); ; {
			select {
			case <-tick:
				fs.recheck(ctx, authority)
			case <-ctx.Done():
				return
			}
		}
	}()
	return fs
}

func (fs *flights) add(f *flight) error {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	if fs.unwanted(f) {
		return oauth.Unavailable(nil)
	}
	fs.open[f] = struct{}{}
	return nil
}

func (fs *flights) remove(f *flight) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	delete(fs.open, f)
}

// recheck asks once about each caller. An outage is no revocation, and ends nothing.
func (fs *flights) recheck(ctx context.Context, authority Authority) {
	fs.mu.Lock()
	open := slices.Collect(maps.Keys(fs.open))
	fs.mu.Unlock()
	if len(open) == 0 {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, recheckTimeout)
	defer cancel()
	verdicts := map[*guard.Caller]error{}
	for _, f := range open {
		err, asked := verdicts[f.caller]
		if !asked {
			err = authority.Recheck(ctx, f.caller)
			verdicts[f.caller] = err
		}
		if errors.Is(err, guard.ErrInvalidToken) {
			f.cancel(err)
		}
	}
}

func (fs *flights) drain() { fs.enter(&fs.draining) }

func (fs *flights) close() {
	fs.enter(&fs.closed)
	fs.stop()
	<-fs.stopped
}

// enter begins a stage of shutdown and ends the requests that it does not allow.
func (fs *flights) enter(stage *bool) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	*stage = true
	for f := range fs.open {
		if fs.unwanted(f) {
			f.cancel(oauth.Unavailable(nil))
		}
	}
}

func (fs *flights) unwanted(f *flight) bool { return fs.closed || fs.draining && f.listens }
