package store

import (
	"context"
	"time"
)

// maxPending caps each table in which an anonymous caller can add a row.
const maxPending = 10_000

// trim makes room for one row. Dropping the oldest keeps a flood from closing the door for good.
func trim(c *conn, table, key string) error {
	return c.exec(`DELETE FROM `+table+` WHERE `+key+` IN (SELECT `+key+` FROM `+table+` ORDER BY expires_at DESC LIMIT 100 OFFSET $1)`, maxPending-1)
}

// AddAttempt keeps a sign-in that has left for a provider, under the hash of its state.
func (s *Store) AddAttempt(ctx context.Context, hash, sealed string, until time.Time) error {
	return s.engine.write(ctx, func(c *conn) error {
		if err := trim(c, "attempts", "hash"); err != nil {
			return err
		}
		return c.exec(`INSERT INTO attempts (hash, sealed, expires_at) VALUES ($1, $2, $3)`, hash, sealed, millis(until))
	})
}

// Attempt finds an attempt that has not expired.
func (s *Store) Attempt(ctx context.Context, hash string) (sealed string, err error) {
	return get(ctx, s, scanValue[string], `SELECT sealed FROM attempts WHERE hash = $1 AND expires_at > $2`, hash, now())
}

// SpendAttempt succeeds once, and then returns ErrNotFound.
func (s *Store) SpendAttempt(ctx context.Context, hash string) error {
	return s.engine.write(ctx, func(c *conn) error { return c.must(ErrNotFound, `DELETE FROM attempts WHERE hash = $1`, hash) })
}
