package store

import (
	"context"
	"time"
)

// AddAttempt keeps a sign-in that has left for a provider, under the hash of its state.
func (s *Store) AddAttempt(ctx context.Context, hash, sealed string, until time.Time) error {
	if len(sealed) > MaxAnonymousRow {
		return ErrTooLarge
	}
	return s.engine.write(ctx, func(c *conn) error {
		if err := makeRoom(c, "attempts", "hash"); err != nil {
			return err
		}
		return c.exec(`INSERT INTO attempts (hash, sealed, expires_at) VALUES ($1, $2, $3)`,
			hash, sealed, millis(until))
	})
}

// Attempt finds an attempt that has not expired.
func (s *Store) Attempt(ctx context.Context, hash string) (sealed string, err error) {
	const query = `SELECT sealed FROM attempts WHERE hash = $1 AND expires_at > $2`
	return get(ctx, s, scanValue[string], query, hash, nowMillis())
}

// SpendAttempt deletes an attempt. It succeeds once, and then returns ErrNotFound.
func (s *Store) SpendAttempt(ctx context.Context, hash string) error {
	return s.engine.write(ctx, func(c *conn) error {
		return c.execOr(ErrNotFound, `DELETE FROM attempts WHERE hash = $1`, hash)
	})
}
