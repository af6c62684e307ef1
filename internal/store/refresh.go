package store

import (
	"context"
	"database/sql"
	"time"
)

// RefreshToken is one member of a grant's family. Spent ones stay as long as
// the grant does, so that their reuse is recognised.
type RefreshToken struct {
	ID         string
	GrantID    string
	Hash       string
	GraceUntil time.Time // set once the token is spent
	Successor  string    // sealed under this token; erased when the grace ends
}

func insertRefreshToken(c *conn, t *RefreshToken) error {
	return c.exec(`INSERT INTO refresh_tokens (id, grant_id, hash, grace_until, successor)
		VALUES ($1, $2, $3, 0, '')`, t.ID, t.GrantID, t.Hash)
}

// RefreshToken finds a refresh token by its id, and its grant, which must be neither revoked nor expired.
func (s *Store) RefreshToken(ctx context.Context, id string) (*RefreshToken, *Grant, error) {
	token := &RefreshToken{ID: id}
	scan := func(r *sql.Rows) (*Grant, error) {
		grant := new(Grant)
		fields := append(grant.fields(), &token.Hash, timeColumn{&token.GraceUntil}, &token.Successor)
		return grant, r.Scan(fields...)
	}
	// Both tables have an id, which is the first of grantColumns, so only that one needs the prefix.
	grant, err := get(ctx, s, scan, `SELECT g.`+grantColumns+`, hash, grace_until, successor
		FROM refresh_tokens t JOIN grants g ON g.id = t.grant_id
		WHERE t.id = $1 AND expires_at > $2`, id, nowMillis())
	if err != nil {
		return nil, nil, err
	}
	token.GrantID = grant.ID
	return token, grant, nil
}

// RotateRefreshToken stores spent's GraceUntil and Successor, adds next, and stores g's
// times. Of any number of calls for one token, one succeeds; the others return
// ErrExists. It returns ErrNotFound if the grant has been revoked.
func (s *Store) RotateRefreshToken(ctx context.Context, g *Grant, spent, next *RefreshToken) error {
	return s.engine.write(ctx, func(c *conn) error {
		// The grant's row comes first, as it does in a revocation, so that the two cannot deadlock.
		err := c.execOr(ErrNotFound, `UPDATE grants SET used_at = $2, refresh_until = $3, expires_at = $4
			WHERE id = $1`, g.ID, millis(g.UsedAt), millis(g.RefreshUntil), millis(g.ExpiresAt))
		if err != nil {
			return err
		}
		err = c.execOr(ErrExists, `UPDATE refresh_tokens SET grace_until = $2, successor = $3
			WHERE id = $1 AND grace_until = 0`, spent.ID, millis(spent.GraceUntil), spent.Successor)
		if err != nil {
			return err
		}
		return insertRefreshToken(c, next)
	})
}
