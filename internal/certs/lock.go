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
		// A write that is cancelled may still commit, and leave a lease that nobody releases.
		if err := s.tryLock(context.WithoutCancel(ctx), name); !errors.Is(err, store.ErrExists) {
			return err
		}
		pause(ctx, lockPoll)
	}
	return ctx.Err()
}

func (s *storage) tryLock(ctx context.Context, name string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.locks == nil {
		return fs.ErrClosed
	}
	var held time.Time
	hold := func(d time.Duration) error {
		until := time.Now().Add(d)
		err := s.store.Lease(ctx, folder+":"+name, held, until)
		if err == nil {
			held = until
		}
		return err
	}
	if err := hold(lease); err != nil {
		return err
	}
	holding, release := context.WithCancel(ctx)
	released := make(chan error, 1)
	go func() {
		for pause(holding, lease/4) {
			_ = hold(lease) // a lease lost in an outage costs at most a second order
		}
		released <- hold(-lease)
	}()
	s.locks[name] = func() error { release(); return <-released }
	return nil
}

func (s *storage) Unlock(_ context.Context, name string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	release := s.locks[name]
	if release == nil {
		return nil // close was first
	}
	delete(s.locks, name)
	return release()
}

// close releases the locks of certmagic's background jobs, for which nothing can wait, so that a restart is not held up.
func (s *storage) close() (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, release := range s.locks {
		err = errors.Join(err, release())
	}
	s.locks = nil
	return err
}

// pause reports whether d passed before ctx ended.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
