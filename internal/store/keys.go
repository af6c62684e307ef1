package store

import (
	"context"
	"database/sql"
	"time"
)

// SigningKey is a sealed private key. The JSON names are the stored format.
type SigningKey struct {
	ID        string    `json:"-"`
	ExpiresAt time.Time `json:"-"` // set once a successor exists

	Algorithm string    `json:"algorithm"`
	Sealed    string    `json:"sealed"`
	SignsFrom time.Time `json:"signs_from"`

	SignsUntil time.Time     `json:"signs_until,omitzero"` // set once a successor exists
	TokenTTL   time.Duration `json:"token_ttl,omitzero"`   // the longest life of what it signs
	IDTokens   bool          `json:"id_tokens,omitzero"`   // it signs ID tokens, and nothing else
}

const selectKeys = `SELECT id, expires_at, doc FROM signing_keys WHERE expires_at = 0 OR expires_at > $1 ORDER BY id`

func scanKey(r *sql.Rows) (*SigningKey, error) {
	k := new(SigningKey)
	return k, r.Scan(&k.ID, timeColumn{&k.ExpiresAt}, doc{k})
}

// SigningKeys lists the keys that have not expired, oldest first.
func (s *Store) SigningKeys(ctx context.Context) ([]*SigningKey, error) {
	return list(ctx, s, scanKey, selectKeys, nowMillis())
}

// UpdateSigningKeys replaces the keys, atomically, with those that edit returns.
func (s *Store) UpdateSigningKeys(ctx context.Context, edit func([]*SigningKey) ([]*SigningKey, error)) error {
	return s.change(ctx, func(c *conn) error {
		stored, err := queryAll(c, scanKey, selectKeys, nowMillis())
		if err != nil {
			return err
		}
		keys, err := edit(stored)
		if err != nil {
			return err
		}
		if err := c.exec(`DELETE FROM signing_keys`); err != nil {
			return err
		}
		for _, k := range keys {
			err := c.exec(`INSERT INTO signing_keys (id, doc, expires_at) VALUES ($1, $2, $3)`,
				k.ID, doc{k}, millis(k.ExpiresAt))
			if err != nil {
				return err
			}
		}
		return nil
	})
}
