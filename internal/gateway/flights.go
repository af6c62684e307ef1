package gateway

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/resource"
)

const (
	recheckInterval = 250 * time.Millisecond
	recheckTimeout  = 5 * time.Second
)

// flight is a request that a backend is working on.
type flight struct {
	server  *server
	caller  *resource.Caller
	latest  atomic.Pointer[resource.Caller] // once it has been rechecked
	cancel  context.CancelCauseFunc
	listens bool
	awaited atomic.Bool // its reply should be prompt, and has not begun
	seen    time.Time   // when recheck first found it so, which spares each request a timer

	replyMemory memory
}

func (f *flight) callerNow() *resource.Caller { return cmp.Or(f.latest.Load(), f.caller) }

// flights ends requests whose grant is revoked, those that are overdue, and those in the way of a shutdown.
type flights struct {
	stop    context.CancelFunc
	stopped chan struct{}

	mu               sync.Mutex
	open             map[*flight]struct{}
	draining, closed bool
}

func newFlights() *flights {
	ctx, stop := context.WithCancel(context.Background())
	fs := &flights{stop: stop, stopped: make(chan struct{}), open: map[*flight]struct{}{}}
	go func() {
		defer close(fs.stopped)
		for tick := time.Tick(recheckInterval); ; {
			select {
			case <-tick:
				fs.recheck(ctx)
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

func (fs *flights) all() []*flight {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	return slices.Collect(maps.Keys(fs.open))
}

// waitFor returns when b has no request left, or at shutdown.
func (fs *flights) waitFor(b *backend) {
	for busy := true; busy; busy = slices.ContainsFunc(fs.all(), func(f *flight) bool { return f.server.backend == b }) {
		select {
		case <-fs.stopped:
			return
		case <-time.After(time.Second):
		}
	}
}

// recheck asks once about each caller. An outage is no revocation, and ends nothing.
func (fs *flights) recheck(ctx context.Context) {
	open := fs.all()
	if len(open) == 0 {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, recheckTimeout)
	defer cancel()
	type verdict struct {
		caller *resource.Caller
		err    error
	}
	verdicts := map[*resource.Caller]verdict{}
	for _, f := range open {
		f.endIfOverdue()
		v, asked := verdicts[f.caller]
		if !asked {
			v.caller, v.err = f.server.recheck(ctx, f.caller)
			verdicts[f.caller] = v
		}
		if v.err == nil {
			f.latest.Store(v.caller)
		} else if errors.Is(v.err, resource.ErrInvalidToken) {
			f.cancel(v.err)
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
