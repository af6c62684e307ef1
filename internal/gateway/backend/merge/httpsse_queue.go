package merge

import (
	"cmp"
	"context"
	"io"
	"net/http"
	"strings"
	"sync"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

const (
	// maxSSEQueued is how many bytes may wait for one reader, besides the last message and the response.
	maxSSEQueued = 1 << 20
	// sseEventCost is added to the size of each message, so that tiny ones are bounded too.
	sseEventCost = 256
)

// sseEvent is a message on its way from a stream of HTTP+SSE to a reply.
type sseEvent struct {
	io.Reader
	size     int
	releases []func() // of the memory that it has taken from its account
}

// newSSEEvent takes over memory, which may be nil.
func newSSEEvent(message io.Reader, size int, memory *holding) *sseEvent {
	e := &sseEvent{size: size + sseEventCost}
	e.Reader = io.MultiReader(strings.NewReader("data: "), message, strings.NewReader("\n\n"))
	if memory != nil {
		e.releases = append(e.releases, memory.release)
	}
	return e
}

func (e *sseEvent) release() {
	for _, release := range e.releases {
		release()
	}
	e.releases = nil
}

// sseQueue is the events that wait for one reader. Its writer never waits, so that a slow reader delays no other.
type sseQueue struct {
	reserve func(size int) (release func(), ok bool)
	ready   chan struct{} // signals an event, or the end

	mu     sync.Mutex
	events []*sseEvent
	size   int
	err    error // follows events
}

func newSSEQueue(s *session) *sseQueue {
	return &sseQueue{reserve: s.newHolding().members.Reserve, ready: make(chan struct{}, 1)}
}

// push takes over an event, if there is room for it.
func (q *sseQueue) push(e *sseEvent) (isQueued bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.err != nil || q.size >= maxSSEQueued {
		return false
	}
	if q.size >= freeSize && e.releases == nil {
		release, ok := q.reserve(e.size)
		if !ok {
			return false
		}
		e.releases = append(e.releases, release)
	}
	q.add(e)
	return true
}

// finish takes over the last event, for which there is room unless the queue has ended.
func (q *sseQueue) finish(e *sseEvent) (isQueued bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.err != nil {
		return false
	}
	q.err = io.EOF
	q.add(e)
	return true
}

// add needs q.mu.
func (q *sseQueue) add(e *sseEvent) {
	q.events = append(q.events, e)
	q.size += e.size
	q.signal()
}

func (q *sseQueue) signal() {
	select {
	case q.ready <- struct{}{}:
	default:
	}
}

// end makes err follow the events that wait. The first end counts.
func (q *sseQueue) end(err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.err == nil {
		q.err = err
	}
	q.signal()
}

// pop hands over the next event. Without one it returns the error that has ended the queue, if any has.
func (q *sseQueue) pop() (*sseEvent, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.events) == 0 {
		return nil, q.err
	}
	e := q.events[0]
	q.events[0] = nil
	q.events = q.events[1:]
	q.size -= e.size
	return e, nil
}

// moveTo empties q. What other has no room for is lost.
func (q *sseQueue) moveTo(other *sseQueue) {
	for e, _ := q.pop(); e != nil; e, _ = q.pop() {
		if !other.push(e) {
			e.release()
		}
	}
}

// discard ends and empties q.
func (q *sseQueue) discard() {
	q.end(io.ErrClosedPipe)
	for e, _ := q.pop(); e != nil; e, _ = q.pop() {
		e.release()
	}
}

// asReply returns the events as a stream. When that is closed, or ctx ends, it calls done and releases them.
func (q *sseQueue) asReply(ctx context.Context, done func()) *http.Response {
	body := &sseBody{queue: q}
	body.ctx, body.cancel = context.WithCancel(ctx)
	body.cleanUp = sync.OnceFunc(func() {
		done()
		q.discard()
	})
	context.AfterFunc(body.ctx, body.cleanUp)
	return &http.Response{
		StatusCode:    http.StatusOK,
		Header:        http.Header{"Content-Type": {mcpwire.TypeEventStream}},
		Body:          body,
		ContentLength: -1,
	}
}

// sseBody reads an sseQueue. Close may be called during a Read.
type sseBody struct {
	queue   *sseQueue
	ctx     context.Context
	cancel  context.CancelFunc
	cleanUp func()

	current *sseEvent
	// keep reports whether current is still the reader's to release, and stops ctx from doing so.
	keep func() bool
}

func (b *sseBody) Read(p []byte) (int, error) {
	for b.ctx.Err() == nil {
		if b.current == nil {
			if err := b.awaitEvent(); err != nil {
				return 0, err
			}
			continue
		}
		n, err := b.current.Read(p)
		if err == io.EOF { //nolint:errorlint // a wrapped io.EOF is a failure
			b.finishEvent()
			err = nil
		}
		if n > 0 || err != nil || len(p) == 0 {
			return n, err
		}
	}
	return 0, b.ctx.Err()
}

// awaitEvent may return without one.
func (b *sseBody) awaitEvent() error {
	event, err := b.queue.pop()
	switch {
	case event != nil:
		b.current = event
		b.keep = context.AfterFunc(b.ctx, event.release)
	case err != nil:
		return cmp.Or(b.ctx.Err(), err)
	default:
		select {
		case <-b.queue.ready:
		case <-b.ctx.Done():
		}
	}
	return nil
}

func (b *sseBody) finishEvent() {
	if b.keep() {
		b.current.release()
	}
	b.current = nil
}

func (b *sseBody) Close() error {
	b.cancel()
	b.cleanUp()
	return nil
}
