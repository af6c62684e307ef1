package gateway

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/usher-mcp/usher/internal/identity/linked"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/resource"
)

// inFlightRequest is a request that a backend is working on, as far as others must be able to see and end it.
type inFlightRequest struct {
	server    *server
	caller    *resource.Caller
	rechecked atomic.Pointer[resource.Caller] // caller as of the last recheck
	cancel    context.CancelCauseFunc
	listens   bool // it is a stream that waits for whatever the server may announce

	credential atomic.Pointer[linked.Credential] // set if it is to end with its user's link

	awaitsQuickReply atomic.Bool // its reply should come at once, and has not begun
	awaitedSince     time.Time   // when a recheck first found it so, which spares each request a timer

	replyMemory memory
	audited     atomic.Pointer[exchange] // set when it is sent, if its outcome goes to the audit log
	sseCalls    *sseCalls                // set if it may be a stream of HTTP+SSE
}

func (r *inFlightRequest) latestCaller() *resource.Caller {
	return cmp.Or(r.rechecked.Load(), r.caller)
}

// inFlightSet is every request in flight. It ends those whose grant is revoked, those that
// are overdue, and those in the way of a shutdown.
type inFlightSet struct {
	stop    context.CancelFunc
	stopped chan struct{}

	sseStreams sync.Map // from the sealed endpoint of a stream of HTTP+SSE to its *sseCalls

	mu       sync.Mutex
	requests map[*inFlightRequest]struct{}
	draining bool // streams that only listen are refused
	closed   bool // every request is refused
}

func newInFlightSet() *inFlightSet {
	ctx, stop := context.WithCancel(context.Background())
	set := &inFlightSet{stop: stop, stopped: make(chan struct{}), requests: map[*inFlightRequest]struct{}{}}
	go func() {
		defer close(set.stopped)
		set.keepRechecking(ctx)
	}()
	return set
}

func (set *inFlightSet) add(r *inFlightRequest) error {
	set.mu.Lock()
	defer set.mu.Unlock()
	if set.isUnwanted(r) {
		return oauth.Unavailable(nil)
	}
	set.requests[r] = struct{}{}
	return nil
}

func (set *inFlightSet) remove(r *inFlightRequest) {
	set.mu.Lock()
	defer set.mu.Unlock()
	delete(set.requests, r)
}

func (set *inFlightSet) all() []*inFlightRequest {
	set.mu.Lock()
	defer set.mu.Unlock()
	return slices.Collect(maps.Keys(set.requests))
}

// auditedCallsOf returns the calls that owner has sent. Other goroutines are serving them, so read only what
// was settled before they were sent.
func (set *inFlightSet) auditedCallsOf(owner resource.Owner) (calls []*exchange) {
	set.mu.Lock()
	defer set.mu.Unlock()
	for r := range set.requests {
		call := r.audited.Load()
		if call != nil && r.caller.Owner() == owner {
			calls = append(calls, call)
		}
	}
	return calls
}

// waitFor returns when b has no request left, or at shutdown. It waits before it first
// looks, for the sake of requests that have chosen b and are not registered yet.
func (set *inFlightSet) waitFor(b *managedBackend) {
	usesBackend := func(r *inFlightRequest) bool { return r.server.backend == b }
	for {
		select {
		case <-set.stopped:
			return
		case <-time.After(time.Second):
		}
		if !slices.ContainsFunc(set.all(), usesBackend) {
			return
		}
	}
}

func (set *inFlightSet) drain() {
	set.mu.Lock()
	defer set.mu.Unlock()
	set.draining = true
	set.endUnwanted()
}

func (set *inFlightSet) isDraining() bool {
	set.mu.Lock()
	defer set.mu.Unlock()
	return set.draining
}

func (set *inFlightSet) close() {
	set.mu.Lock()
	set.closed = true
	set.endUnwanted()
	set.mu.Unlock()
	set.stop()
	<-set.stopped
}

// endUnwanted needs set.mu.
func (set *inFlightSet) endUnwanted() {
	for r := range set.requests {
		if set.isUnwanted(r) {
			r.cancel(oauth.Unavailable(nil))
		}
	}
}

// isUnwanted needs set.mu.
func (set *inFlightSet) isUnwanted(r *inFlightRequest) bool {
	return set.closed || (set.draining && r.listens)
}
