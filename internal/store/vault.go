package store

import (
	"context"
	"time"
)

// under matches the setting $1 and those below it, as if names were paths. LIKE would need escapes.
const under = `(name = $1 OR substr(name, 1, length($2)) = $2)`

// SettingsUnder lists the names of the setting path and of those that begin with path and a slash.
func (s *Store) SettingsUnder(ctx context.Context, path string) ([]string, error) {
	return list(ctx, s, scanValue[string], `SELECT name FROM settings WHERE `+under+` ORDER BY name`, path, path+"/")
}

// DeleteSettingsUnder deletes what SettingsUnder lists.
func (s *Store) DeleteSettingsUnder(ctx context.Context, path string) error {
	return s.engine.write(ctx, func(c *conn) error { return c.exec(`DELETE FROM settings WHERE `+under, path, path+"/") })
}

// Lease holds name until the given time, against all processes. It returns ErrExists while another holds it.
// The holder shows itself by held, the time that it gave last; a time in the past gives the lease up.
func (s *Store) Lease(ctx context.Context, name string, held, until time.Time) error {
	return s.engine.write(ctx, func(c *conn) error {
		return c.must(ErrExists, `INSERT INTO marks (name, expires_at) VALUES ($1, $2) ON CONFLICT (name) DO UPDATE
			SET expires_at = $2 WHERE marks.expires_at <= $3 OR marks.expires_at = $4`, name, millis(until), now(), millis(held))
	})
}
