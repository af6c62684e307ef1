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
func (s *Store) AddSession(ctx context.Context, session Session) error {
	return s.engine.write(ctx, func(c *conn) error {
		return c.exec(`INSERT INTO sessions (hash, user_id, created_at, expires_at) VALUES ($1, $2, $3, $4)`,
			session.Hash, session.UserID, millis(session.CreatedAt), millis(session.ExpiresAt))
	})
}

func scanSession(r *sql.Rows) (session Session, err error) {
	err = r.Scan(&session.Hash, &session.UserID, timeColumn{&session.CreatedAt}, timeColumn{&session.ExpiresAt})
	return session, err
}

// Session finds a session that has not expired.
func (s *Store) Session(ctx context.Context, hash string) (Session, error) {
	const query = `SELECT hash, user_id, created_at, expires_at FROM sessions WHERE hash = $1 AND expires_at > $2`
	return get(ctx, s, scanSession, query, hash, nowMillis())
}

// DeleteSessions signs a user out of every browser.
func (s *Store) DeleteSessions(ctx context.Context, userID string) error {
	return s.engine.write(ctx, func(c *conn) error {
		return c.exec(`DELETE FROM sessions WHERE user_id = $1`, userID)
	})
}

// DeleteSession ends a session, if it exists.
func (s *Store) DeleteSession(ctx context.Context, hash string) error {
	return s.engine.write(ctx, func(c *conn) error {
		return c.exec(`DELETE FROM sessions WHERE hash = $1`, hash)
	})
}
