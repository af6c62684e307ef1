package store

import "context"

// maxBackendSessions is how many backend sessions are kept for one user.
const maxBackendSessions = 200

// BackendSession returns what AddBackendSession has stored.
func (s *Store) BackendSession(ctx context.Context, userID, id string) (sealed string, _ error) {
	return get(ctx, s, scanValue[string], `SELECT sealed FROM backend_sessions WHERE user_id = $1 AND id = $2`,
		userID, id)
}

// AddBackendSession stores a session that Usher has opened at a backend, and forgets the user's oldest if they have
// too many. It returns ErrExists if there is one with this id, whichever process has stored it.
func (s *Store) AddBackendSession(ctx context.Context, userID, id, sealed string) error {
	return s.engine.write(ctx, func(c *conn) error {
		err := c.execOr(ErrExists, `INSERT INTO backend_sessions (user_id, id, created_at, sealed)
			VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING`, userID, id, nowMillis(), sealed)
		if err != nil {
			return err
		}
		return c.exec(`DELETE FROM backend_sessions WHERE user_id = $1 AND id <> $2 AND id NOT IN (
			SELECT id FROM backend_sessions WHERE user_id = $1 AND id <> $2 ORDER BY created_at DESC LIMIT $3)`,
			userID, id, maxBackendSessions-1)
	})
}
