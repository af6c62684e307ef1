package store

import (
	"context"
	"database/sql"
	"strconv"
	"sync/atomic"
	"time"

	"golang.org/x/sync/singleflight"
)

// RevisionMaxAge is how long a process may go on trusting its last reading of the revision.
const RevisionMaxAge = 100 * time.Millisecond

// revisionTracker follows the revision: a counter in the database that rises with every change that could take a
// right away. What was cached at one value is good until the next. The counter is polled on demand, because
// a channel for notifications could be lost.
type revisionTracker struct {
	last         atomic.Pointer[reading]
	changes      atomic.Int64 // how many changes this Store has made
	lastChangeAt atomic.Pointer[time.Time]
	reads        singleflight.Group
}

// reading is the result of one query for the revision.
type reading struct {
	revision int64
	catalogs int64 // see CatalogsRevision
	began    time.Time
	changes  int64 // it reflects at least this many of the Store's own changes
}

// isFresh reports whether r serves a caller who asked at that time, after that many of the Store's own changes.
// A nil reading does not.
func (r *reading) isFresh(askedAt time.Time, changes int64) bool {
	return r != nil && r.changes >= changes && askedAt.Sub(r.began) < RevisionMaxAge
}

// Revision returns a number that differs after any change to a user, a key or a client's
// rights, and after any revocation: at once for this Store's own changes, and within
// RevisionMaxAge for those of other processes. It fails while the database is away.
func (s *Store) Revision(ctx context.Context) (int64, error) {
	r, err := s.freshReading(ctx)
	if err != nil {
		return 0, err
	}
	return r.revision, nil
}

// CatalogsRevision is Revision for what is stored of servers' tools. It is a number of its own because a backend can
// raise it at will, which must not empty the other caches. One query reads both.
func (s *Store) CatalogsRevision(ctx context.Context) (int64, error) {
	r, err := s.freshReading(ctx)
	if err != nil {
		return 0, err
	}
	return r.catalogs, nil
}

func (s *Store) freshReading(ctx context.Context) (*reading, error) {
	askedAt := time.Now()
	changes := s.revision.changes.Load()
	last := s.revision.last.Load()
	// This call may join a query that began too long before it. The query after that one is fresh enough.
	for !last.isFresh(askedAt, changes) {
		var err error
		last, err = s.readRevision(ctx, changes)
		if err != nil {
			return nil, err
		}
	}
	return last, nil
}

const selectRevisions = `SELECT n, (SELECT CAST(COALESCE(SUM(version), 0) AS BIGINT) FROM catalogs) FROM revision`

func scanReading(r *sql.Rows) (*reading, error) {
	found := new(reading)
	return found, r.Scan(&found.revision, &found.catalogs)
}

// readRevision queries the revision. Concurrent callers who have seen the same number of changes share one query.
func (s *Store) readRevision(ctx context.Context, changes int64) (*reading, error) {
	shared, err, _ := s.revision.reads.Do(strconv.FormatInt(changes, 10), func() (any, error) {
		began := time.Now()
		// The query is shared, so one caller that hangs up must not make it fail for the others.
		fresh, err := get(context.WithoutCancel(ctx), s, scanReading, selectRevisions)
		if err != nil {
			return nil, err
		}
		fresh.began = began
		fresh.changes = changes
		s.revision.last.Store(fresh)
		return fresh, nil
	})
	if err != nil {
		return nil, err
	}
	return shared.(*reading), nil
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
func (s *Store) changeIf(ctx context.Context, fn func(*conn) (invalidates bool, err error)) error {
	err := s.engine.write(ctx, func(c *conn) error {
		// Raise the revision first in any case, and undo that if need be. Every change
		// then locks the revision's row before any other, so changes cannot deadlock.
		if err := c.exec(raiseRevision); err != nil {
			return err
		}
		invalidates, err := fn(c)
		if err != nil {
			return err
		}
		if !invalidates {
			return c.exec(lowerRevision)
		}
		return nil
	})
	// Count the change even after an error, because a commit whose reply was lost has happened.
	s.revision.changes.Add(1)
	s.revision.lastChangeAt.Store(new(time.Now()))
	return err
}

// AwaitReplicas returns once every process must see the changes that this Store has made.
func (s *Store) AwaitReplicas() {
	changedAt := s.revision.lastChangeAt.Load()
	if changedAt != nil {
		time.Sleep(RevisionMaxAge - time.Since(*changedAt))
	}
}
