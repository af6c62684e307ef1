package store

import (
	"context"
	"time"
)

// Throttle is a token bucket that all processes share. Its whole state is a
// mark that lasts until the bucket is full again.
type Throttle struct {
	Name     string
	Interval time.Duration // in which one token comes back
	Burst    int
}

// ThrottleDelay returns how long until t has a token, or zero if it has one now.
func (s *Store) ThrottleDelay(ctx context.Context, t Throttle) (time.Duration, error) {
	fullAt, err := s.MarkedUntil(ctx, t.Name)
	if err != nil || fullAt.IsZero() {
		return 0, err
	}
	// The bucket has its first token when Burst-1 tokens have still to come back.
	refillOfTheRest := time.Duration(t.Burst-1) * t.Interval
	return max(0, time.Until(fullAt)-refillOfTheRest), nil
}

// AddToThrottle takes one token from each of the throttles.
func (s *Store) AddToThrottle(ctx context.Context, throttles ...Throttle) error {
	return s.engine.write(ctx, func(c *conn) error {
		for _, t := range throttles {
			now := nowMillis()
			interval := t.Interval.Milliseconds()
			// The bucket will be full one interval later than it would have been, or than now if it is full.
			err := c.exec(`INSERT INTO marks (name, expires_at) VALUES ($1, $2) ON CONFLICT (name) DO UPDATE
				SET expires_at = CASE WHEN marks.expires_at > $3 THEN marks.expires_at + $4 ELSE $2 END`,
				t.Name, now+interval, now, interval)
			if err != nil {
				return err
			}
		}
		return nil
	})
}
