package store

import (
	"context"
	"errors"
	"time"
)

// MarkOnce records name until the given time. It returns ErrExists if name is
// recorded already, whichever process did it.
func (s *Store) MarkOnce(ctx context.Context, name string, until time.Time) error {
	return s.engine.write(ctx, func(c *conn) error { return mark(c, name, until) })
}

func mark(c *conn, name string, until time.Time) error {
	return c.must(ErrExists, `INSERT INTO marks (name, expires_at) VALUES ($1, $2) ON CONFLICT DO NOTHING`, name, millis(until))
}

// MarkRevoked is MarkOnce for a mark that takes a right away, so that caches learn of it.
func (s *Store) MarkRevoked(ctx context.Context, name string, until time.Time) error {
	return s.change(ctx, func(c *conn) error { return mark(c, name, until) })
}

// MarkedUntil returns the time until which name is recorded, or the zero time.
func (s *Store) MarkedUntil(ctx context.Context, name string) (time.Time, error) {
	n, err := get(ctx, s, scanValue[int64], `SELECT expires_at FROM marks WHERE name = $1 AND expires_at > $2`, name, now())
	if errors.Is(err, ErrNotFound) {
		return time.Time{}, nil
	}
	return time.UnixMilli(n), err
}

// Throttle is a token bucket that all processes share. Its whole state is the
// time at which it will be full again.
type Throttle struct {
	Name     string
	Interval time.Duration // in which one token comes back
	Burst    int
}

// ThrottleDelay returns how long until t has a token, or zero if it has one now.
func (s *Store) ThrottleDelay(ctx context.Context, t Throttle) (time.Duration, error) {
	full, err := s.MarkedUntil(ctx, t.Name)
	if err != nil || full.IsZero() {
		return 0, err
	}
	return max(0, time.Until(full)-time.Duration(t.Burst-1)*t.Interval), nil
}

// AddToThrottle takes one token from each of the throttles.
func (s *Store) AddToThrottle(ctx context.Context, throttles ...Throttle) error {
	return s.engine.write(ctx, func(c *conn) error {
		for _, t := range throttles {
			n, interval := now(), t.Interval.Milliseconds()
			err := c.exec(`INSERT INTO marks (name, expires_at) VALUES ($1, $2) ON CONFLICT (name) DO UPDATE
				SET expires_at = CASE WHEN marks.expires_at > $3 THEN marks.expires_at + $4 ELSE $2 END`, t.Name, n+interval, n, interval)
			if err != nil {
				return err
			}
		}
		return nil
	})
}
