package store

import (
	"context"
	"errors"
	"time"
)

// A mark is a name that is recorded until some time, and that every process sees.

// MarkOnce records name until the given time. It returns ErrExists if name is
// recorded already, whichever process did it.
func (s *Store) MarkOnce(ctx context.Context, name string, until time.Time) error {
	return s.engine.write(ctx, func(c *conn) error { return insertMark(c, name, until) })
}

func insertMark(c *conn, name string, until time.Time) error {
	return c.execOr(ErrExists, `INSERT INTO marks (name, expires_at) VALUES ($1, $2) ON CONFLICT DO NOTHING`,
		name, millis(until))
}

// MarkRevoked is MarkOnce for a mark that takes a right away, so that caches learn of it.
func (s *Store) MarkRevoked(ctx context.Context, name string, until time.Time) error {
	return s.change(ctx, func(c *conn) error { return insertMark(c, name, until) })
}

// MarkedUntil returns the time until which name is recorded, or the zero time.
func (s *Store) MarkedUntil(ctx context.Context, name string) (time.Time, error) {
	const query = `SELECT expires_at FROM marks WHERE name = $1 AND expires_at > $2`
	until, err := get(ctx, s, scanValue[int64], query, name, nowMillis())
	if errors.Is(err, ErrNotFound) {
		return time.Time{}, nil
	}
	return time.UnixMilli(until), err
}

// Lease holds name until the given time, against all processes. It returns ErrExists while another holds it.
// To extend a lease, its holder passes as held the until of its last call. An until in the past gives the lease up.
func (s *Store) Lease(ctx context.Context, name string, held, until time.Time) error {
	return s.engine.write(ctx, func(c *conn) error {
		return c.execOr(ErrExists, `INSERT INTO marks (name, expires_at) VALUES ($1, $2) ON CONFLICT (name) DO UPDATE
			SET expires_at = $2 WHERE marks.expires_at <= $3 OR marks.expires_at = $4`,
			name, millis(until), nowMillis(), millis(held))
	})
}
