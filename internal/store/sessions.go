package store

import (
	"context"
	"database/sql"
	"time"
)

// Session is a browser that is signed in.
type Session struct {
	Hash      string // of the cookie
	UserID    string
	CreatedAt time.Time
	ExpiresAt time.Time
}

// AddSession stores a new session.
func (s *Store) AddSession(ctx context.Context, v Session) error {
	return s.engine.write(ctx, func(c *conn) error {
		return c.exec(`INSERT INTO sessions (hash, user_id, created_at, expires_at) VALUES ($1, $2, $3, $4)`,
			v.Hash, v.UserID, millis(v.CreatedAt), millis(v.ExpiresAt))
	})
}

// Session finds a session that has not expired.
func (s *Store) Session(ctx context.Context, hash string) (Session, error) {
	return get(ctx, s, func(r *sql.Rows) (v Session, err error) {
		err = r.Scan(&v.Hash, &v.UserID, instant{&v.CreatedAt}, instant{&v.ExpiresAt})
		return v, err
	}, `SELECT hash, user_id, created_at, expires_at FROM sessions WHERE hash = $1 AND expires_at > $2`, hash, now())
}

// DeleteSessions signs a user out of every browser.
func (s *Store) DeleteSessions(ctx context.Context, userID string) error {
	return s.engine.write(ctx, func(c *conn) error { return c.exec(`DELETE FROM sessions WHERE user_id = $1`, userID) })
}

// DeleteSession ends a session, if it exists.
func (s *Store) DeleteSession(ctx context.Context, hash string) error {
	return s.engine.write(ctx, func(c *conn) error { return c.exec(`DELETE FROM sessions WHERE hash = $1`, hash) })
}
