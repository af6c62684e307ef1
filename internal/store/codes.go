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
func (s *Store) AddCode(ctx context.Context, v *Code) error {
	return s.engine.write(ctx, func(c *conn) error { return insertCode(c, v) })
}

func insertCode(c *conn, v *Code) error {
	return c.exec(`INSERT INTO codes (hash, user_id, client_id, grant_id, doc, expires_at) VALUES ($1, $2, $3, '', $4, $5)`,
		v.Hash, v.UserID, v.ClientID, doc{v}, millis(v.ExpiresAt))
}

// Code finds a code that has not expired, redeemed or not.
func (s *Store) Code(ctx context.Context, hash string) (*Code, error) {
	return get(ctx, s, func(r *sql.Rows) (*Code, error) {
		v := new(Code)
		return v, r.Scan(&v.Hash, &v.UserID, &v.ClientID, &v.GrantID, instant{&v.ExpiresAt}, doc{v})
	}, `SELECT hash, user_id, client_id, grant_id, expires_at, doc FROM codes WHERE hash = $1 AND expires_at > $2`, hash, now())
}

// Redeem spends a code and creates its grant, with first as the refresh token
// unless that is nil. Of any number of calls for one code, one succeeds; the
// others return ErrExists.
func (s *Store) Redeem(ctx context.Context, hash string, g *Grant, first *RefreshToken) error {
	return s.engine.write(ctx, func(c *conn) error {
		if err := keepParties(c, g); err != nil { // if either is gone, so is the code
			return err
		}
		if err := c.must(ErrExists, `UPDATE codes SET grant_id = $2 WHERE hash = $1 AND grant_id = ''`, hash, g.ID); err != nil {
			return err
		}
		return insertGrant(c, g, first)
	})
}

// keepParties takes g's user's and client's rows first, as a deletion does, so that the two cannot deadlock.
func keepParties(c *conn, g *Grant) error {
	_, err := all(c, scanValue[int], `SELECT 1 FROM users, clients WHERE users.id = $1 AND clients.id = $2`+c.keep, g.UserID, g.ClientID)
	return err
}

// AddGrant creates a grant that has neither a code nor a refresh token.
func (s *Store) AddGrant(ctx context.Context, g *Grant) error {
	return s.engine.write(ctx, func(c *conn) error {
		if err := keepParties(c, g); err != nil {
			return err
		}
		return insertGrant(c, g, nil)
	})
}
