package connect

import (
	"context"
	"sync"
	"time"
)

// semaphore lets in as many holders as its capacity. A context can end the wait for it.
type semaphore chan struct{}

func newSemaphore(holders int) semaphore { return make(semaphore, holders) }

func (s semaphore) acquire(ctx context.Context) error {
	select {
	case s <- struct{}{}:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (s semaphore) release() { <-s }

// until waits for done to be closed, or for ctx to end. It returns whether done was closed.
func until(ctx context.Context, done <-chan struct{}) bool {
	select {
	case <-done:
		return true
	case <-ctx.Done():
		return closed(done)
	}
}

func closed(done <-chan struct{}) bool {
	select {
	case <-done:
		return true
	default:
		return false
	}
}

// wait waits for group, at most for limit or until ctx ends.
func wait(ctx context.Context, group *sync.WaitGroup, limit time.Duration) (finished bool) {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	done := make(chan struct{})
	go func() {
		group.Wait()
		close(done)
	}()
	return until(ctx, done)
}

// sleep returns an error if ctx ends before d has passed.
func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
