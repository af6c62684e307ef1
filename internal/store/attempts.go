package store

import (
	"context"
	"encoding/json"
	"errors"
	"time"
)

// maxPending caps each table in which an anonymous caller can add a row.
const maxPending = 10_000

// MaxAnonymousRow is how many bytes an anonymous caller can have stored in one row.
const MaxAnonymousRow = 16 << 10

// ErrTooLarge means that a row would be larger than MaxAnonymousRow.
var ErrTooLarge = errors.New("too large to store")

// CheckSize returns ErrTooLarge if v, a Client or a Device, is too large as it would be stored.
func CheckSize(v any) error {
	text, err := json.Marshal(v)
	if len(text) > MaxAnonymousRow {
		return ErrTooLarge
	}
	return err
}

// trim makes room for one row. Dropping the oldest keeps a flood from closing the door for good.
func trim(c *conn, table, key string) error {
	return c.exec(`DELETE FROM `+table+` WHERE `+key+` IN (SELECT `+key+` FROM `+table+` ORDER BY expires_at DESC LIMIT 100 OFFSET $1)`, maxPending-1)
}

// AddAttempt keeps a sign-in that has left for a provider, under the hash of its state.
func (s *Store) AddAttempt(ctx context.Context, hash, sealed string, until time.Time) error {
	if len(sealed) > MaxAnonymousRow {
		return ErrTooLarge
	}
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
