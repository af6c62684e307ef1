package store

import (
	"context"
	"errors"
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
		return c.exec(`INSERT INTO settings (name, value) VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET value = $2`, name, value)
	})
}

// SwapSetting stores value in place of old. It returns ErrNotFound if name has another value.
func (s *Store) SwapSetting(ctx context.Context, name, old, value string) error {
	return s.engine.write(ctx, func(c *conn) error {
		return c.must(ErrNotFound, `UPDATE settings SET value = $3 WHERE name = $1 AND value = $2`, name, old, value)
	})
}

func initSetting(c *conn, name, value string) error {
	return c.must(ErrExists, `INSERT INTO settings (name, value) VALUES ($1, $2) ON CONFLICT DO NOTHING`, name, value)
}

const firstUserSetting = "first_user"

// AddFirstUser adds the user that create returns, once in the life of the
// database: a first user who was deleted does not come back.
func (s *Store) AddFirstUser(ctx context.Context, create func() (*User, error)) (added bool, err error) {
	if _, err := s.Setting(ctx, firstUserSetting); !errors.Is(err, ErrNotFound) {
		return false, err
	}
	u, err := create()
	if err != nil {
		return false, err
	}
	err = s.engine.write(ctx, func(c *conn) error {
		err := initSetting(c, firstUserSetting, u.Name)
		if err == nil {
			err = insertUser(c, u)
		}
		if added = err == nil; errors.Is(err, ErrExists) {
			return nil
		}
		return err
	})
	return added && err == nil, err
}
