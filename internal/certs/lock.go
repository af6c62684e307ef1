package certs

import (
	"context"
	"errors"
	"io/fs"
	"time"

	"github.com/usher-mcp/usher/internal/store"
)

const (
	lease    = 30 * time.Second // how long a process that died holds up the others
	lockPoll = time.Second
)

// Lock waits for a lease on name, and keeps extending it until Unlock.
func (s *storage) Lock(ctx context.Context, name string) error {
	for ctx.Err() == nil {
		// The write is not cancelled with ctx: it could still commit, and leave a lease that nobody releases.
		err := s.tryLock(context.WithoutCancel(ctx), name)
		if !errors.Is(err, store.ErrExists) {
			return err
		}
		sleep(ctx, lockPoll)
	}
	return ctx.Err()
}

// tryLock is Lock without the wait. It returns store.ErrExists if another has the lease.
func (s *storage) tryLock(ctx context.Context, name string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.locks == nil {
		return fs.ErrClosed
	}
	var heldUntil time.Time
	// holdFor takes or extends the lease. A negative duration gives it up.
	holdFor := func(d time.Duration) error {
		until := time.Now().Add(d)
		if err := s.store.Lease(ctx, folder+":"+name, heldUntil, until); err != nil {
			return err
		}
		heldUntil = until
		return nil
	}
	if err := holdFor(lease); err != nil {
		return err
	}
	renewing, stopRenewing := context.WithCancel(ctx)
	released := make(chan error, 1)
	go func() {
		for sleep(renewing, lease/4) {
			_ = holdFor(lease) // a lease that is lost in an outage costs at most a second order at the CA
		}
		released <- holdFor(-lease)
	}()
	s.locks[name] = func() error {
		stopRenewing()
		return <-released
	}
	return nil
}

// Unlock gives up the lease on name.
func (s *storage) Unlock(_ context.Context, name string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	release := s.locks[name]
	if release == nil {
		return nil // close has released it already
	}
	delete(s.locks, name)
	return release()
}

// close releases all locks, so that a restart is not held up. They are those of
// certmagic's background jobs, whose end cannot be waited for.
func (s *storage) close() (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, release := range s.locks {
		err = errors.Join(err, release())
	}
	s.locks = nil
	return err
}

// sleep waits for d, and returns false if ctx ends before that.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
