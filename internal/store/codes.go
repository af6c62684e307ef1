package store

import (
	"context"
	"database/sql"
	"time"
)

// Code is an authorization code. The JSON names are the stored format.
type Code struct {
	Hash      string    `json:"-"`
	UserID    string    `json:"-"`
	ClientID  string    `json:"-"`
	GrantID   string    `json:"-"` // set once the code is redeemed
	ExpiresAt time.Time `json:"-"`

	RedirectURI string `json:"redirect_uri"`
	Challenge   string `json:"challenge"`
	Nonce       string `json:"nonce,omitempty"`
	Authorization
}

// AddCode stores a new code.
func (s *Store) AddCode(ctx context.Context, code *Code) error {
	return s.engine.write(ctx, func(c *conn) error { return insertCode(c, code) })
}

func insertCode(c *conn, code *Code) error {
	return c.exec(`INSERT INTO codes (hash, user_id, client_id, grant_id, doc, expires_at)
		VALUES ($1, $2, $3, '', $4, $5)`,
		code.Hash, code.UserID, code.ClientID, doc{code}, millis(code.ExpiresAt))
}

func scanCode(r *sql.Rows) (*Code, error) {
	code := new(Code)
	return code, r.Scan(&code.Hash, &code.UserID, &code.ClientID, &code.GrantID, timeColumn{&code.ExpiresAt}, doc{code})
}

// Code finds a code that has not expired, redeemed or not.
func (s *Store) Code(ctx context.Context, hash string) (*Code, error) {
	return get(ctx, s, scanCode, `SELECT hash, user_id, client_id, grant_id, expires_at, doc FROM codes
		WHERE hash = $1 AND expires_at > $2`, hash, nowMillis())
}

// RedeemCode spends a code and creates its grant, with first as the refresh token
// unless that is nil. Of any number of calls for one code, one succeeds; the
// others return ErrExists.
func (s *Store) RedeemCode(ctx context.Context, hash string, g *Grant, first *RefreshToken) error {
	return s.engine.write(ctx, func(c *conn) error {
		// If the user or the client is gone, so is the code, and the update finds no row.
		if err := lockUserAndClient(c, g); err != nil {
			return err
		}
		err := c.execOr(ErrExists, `UPDATE codes SET grant_id = $2 WHERE hash = $1 AND grant_id = ''`, hash, g.ID)
		if err != nil {
			return err
		}
		return insertGrant(c, g, first)
	})
}

// SpendWaitingCode deletes a code that stands for a consent until its client can be sent the real one.
// It succeeds once, and then returns ErrNotFound.
func (s *Store) SpendWaitingCode(ctx context.Context, hash string) error {
	return s.engine.write(ctx, func(c *conn) error {
		return c.execOr(ErrNotFound, `DELETE FROM codes WHERE hash = $1`, hash)
	})
}
