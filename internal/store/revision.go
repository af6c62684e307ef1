package store

import (
	"context"
	"strconv"
	"sync/atomic"
	"time"

	"golang.org/x/sync/singleflight"
)

// RevisionMaxAge is how long a process may go on trusting its last reading of the revision.
const RevisionMaxAge = 100 * time.Millisecond

// revision tracks a counter in the database that rises with every change that
// could take a right away. What was cached at one value holds until the next.
// Polling it on demand needs no notification channel, which could be lost.
type revision struct {
	last     atomic.Pointer[reading]
	changes  atomic.Int64 // made by this process
	changeAt atomic.Pointer[time.Time]
	reads    singleflight.Group
}

type reading struct {
	n       int64
	began   time.Time
	changes int64
}

// Revision returns a number that differs after any change to a user, a key or a client's
// rights, and after any revocation: at once for this Store's own changes, within
// Lease for those of other processes. It fails while the database is away.
func (s *Store) Revision(ctx context.Context) (int64, error) {
	r := &s.revision
	asked, changes := time.Now(), r.changes.Load()
	good := func(l *reading) bool { return l != nil && l.changes >= changes && asked.Sub(l.began) < RevisionMaxAge }
	last := r.last.Load()
	// A read that was under way when this call came may be too old; the next is not.
	for !good(last) {
		v, err, _ := r.reads.Do(strconv.FormatInt(changes, 10), func() (_ any, err error) {
			l := &reading{began: time.Now(), changes: changes}
			if l.n, err = get(context.WithoutCancel(ctx), s, scanValue[int64], `SELECT n FROM revision`); err == nil {
				r.last.Store(l)
			}
			return l, err
		})
		if err != nil {
			return 0, err
		}
		last = v.(*reading)
	}
	return last.n, nil
}

const (
	raiseRevision = `UPDATE revision SET n = n + 1`
	lowerRevision = `UPDATE revision SET n = n - 1`
)

// change is a write that raises the revision.
func (s *Store) change(ctx context.Context, fn func(*conn) error) error {
	return s.changeIf(ctx, func(c *conn) (bool, error) { return true, fn(c) })
}

// changeIf is a write that raises the revision only if fn reports that caches must learn of it.
// It takes the revision's row first in any case, so that changes cannot deadlock with each other.
func (s *Store) changeIf(ctx context.Context, fn func(*conn) (invalidates bool, err error)) error {
	err := s.engine.write(ctx, func(c *conn) error {
		if err := c.exec(raiseRevision); err != nil {
			return err
		}
		invalidates, err := fn(c)
		if err != nil || invalidates {
			return err
		}
		return c.exec(lowerRevision)
	})
	// Even after an error: a commit whose reply was lost has happened.
	s.revision.changes.Add(1)
	s.revision.changeAt.Store(new(time.Now()))
	return err
}

// AwaitReplicas returns once every process must see the changes that this Store has made.
func (s *Store) AwaitReplicas() {
	if at := s.revision.changeAt.Load(); at != nil {
		time.Sleep(RevisionMaxAge - time.Since(*at))
	}
}
