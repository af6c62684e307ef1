package store

import "context"

// Writable reports whether the database took the writes of the latest Sweep.
func (s *Store) Writable() bool { return !s.failing.Load() }

// probeWrite commits a write that leaves everything as it was. It takes two statements, because
// SQLite skips one that changes no byte, and that would succeed on a full disk.
func (s *Store) probeWrite(ctx context.Context) error {
	return s.engine.write(ctx, func(c *conn) error {
		if err := c.exec(raiseRevision); err != nil {
			return err
		}
		return c.exec(lowerRevision)
	})
}
