package store

import (
	"context"
)

// Setting returns a value that Usher keeps for itself.
func (s *Store) Setting(ctx context.Context, name string) (string, error) {
	return get(ctx, s, scanValue[string], `SELECT value FROM settings WHERE name = $1`, name)
}

// InitSetting stores value. It returns ErrExists if name has one.
func (s *Store) InitSetting(ctx context.Context, name, value string) error {
	return s.engine.write(ctx, func(c *conn) error { return initSetting(c, name, value) })
}

// SetSetting stores value in place of any other.
func (s *Store) SetSetting(ctx context.Context, name, value string) error {
	return s.engine.write(ctx, func(c *conn) error {
		return c.exec(`INSERT INTO settings (name, value) VALUES ($1, $2)
			ON CONFLICT (name) DO UPDATE SET value = $2`, name, value)
	})
}

// SwapSetting stores value in place of old. It returns ErrNotFound if name has another value.
func (s *Store) SwapSetting(ctx context.Context, name, old, value string) error {
	return s.engine.write(ctx, func(c *conn) error {
		return c.execOr(ErrNotFound, `UPDATE settings SET value = $3 WHERE name = $1 AND value = $2`,
			name, old, value)
	})
}

func initSetting(c *conn, name, value string) error {
	return c.execOr(ErrExists, `INSERT INTO settings (name, value) VALUES ($1, $2) ON CONFLICT DO NOTHING`,
		name, value)
}

// underPath matches the setting $1 and those that begin with $2, as if names were paths. LIKE would need escapes.
const underPath = `(name = $1 OR substr(name, 1, length($2)) = $2)`

// SettingsUnder lists the names of the setting path and of those that begin with path and a slash.
func (s *Store) SettingsUnder(ctx context.Context, path string) ([]string, error) {
	const query = `SELECT name FROM settings WHERE ` + underPath + ` ORDER BY name`
	return list(ctx, s, scanValue[string], query, path, path+"/")
}

// DeleteSettingsUnder deletes what SettingsUnder lists.
func (s *Store) DeleteSettingsUnder(ctx context.Context, path string) error {
	return s.engine.write(ctx, func(c *conn) error {
		return c.exec(`DELETE FROM settings WHERE `+underPath, path, path+"/")
	})
}
