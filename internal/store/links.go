package store

import (
	"context"
	"database/sql"
	"time"
)

// Link is one user's account at a server with user_auth.
type Link struct {
	UserID, Server string

	ID      string // differs each time that the user links
	Version int64  // rises with each write of Sealed under one ID
	Sealed  string
}

const (
	linkColumns = `user_id, server, id, version, sealed`
	oneLink     = ` WHERE user_id = $1 AND server = $2`
	// unchangedLink matches a link that nobody has written since it was read.
	unchangedLink = oneLink + ` AND id = $3 AND version = $4`
)

func scanLink(r *sql.Rows) (*Link, error) {
	l := new(Link)
	return l, r.Scan(&l.UserID, &l.Server, &l.ID, &l.Version, &l.Sealed)
}

// Link finds a user's link to a server.
func (s *Store) Link(ctx context.Context, userID, server string) (*Link, error) {
	return get(ctx, s, scanLink, `SELECT `+linkColumns+` FROM links`+oneLink, userID, server)
}

// Links lists a user's links, by their servers' names.
func (s *Store) Links(ctx context.Context, userID string) ([]*Link, error) {
	return list(ctx, s, scanLink, `SELECT `+linkColumns+` FROM links WHERE user_id = $1 ORDER BY server`, userID)
}

// SetLink stores l in place of any other link of its user to its server. The holder of a lease on that one can then
// no longer store its own tokens. It returns ErrNotFound if the user is gone.
func (s *Store) SetLink(ctx context.Context, l *Link) error {
	return s.changeIf(ctx, func(c *conn) (replaces bool, err error) {
		_, err = queryOne(c, scanValue[int], `SELECT 1 FROM users WHERE id = $1`+c.forKeyShare, l.UserID)
		if err != nil {
			return false, err
		}
		replaced, err := c.execCount(`DELETE FROM links`+oneLink, l.UserID, l.Server)
		if err != nil {
			return false, err
		}
		return replaced > 0, c.exec(`INSERT INTO links (`+linkColumns+`, leased_until) VALUES ($1, $2, $3, $4, $5, 0)`,
			l.UserID, l.Server, l.ID, l.Version, l.Sealed)
	})
}

// DeleteLink removes a user's link to a server, with what is known of its tools, and returns it.
func (s *Store) DeleteLink(ctx context.Context, userID, server string) (deleted *Link, err error) {
	if !storable([]any{userID, server}) {
		return nil, ErrNotFound
	}
	err = s.change(ctx, func(c *conn) error {
		deleted, err = queryOne(c, scanLink, `DELETE FROM links`+oneLink+` RETURNING `+linkColumns, userID, server)
		if err != nil {
			return err
		}
		return c.exec(`DELETE FROM user_catalogs`+oneLink, userID, server)
	})
	return deleted, err
}

// LeaseLink makes the caller the only one to write l, whose refresh token may work only once.
// It returns ErrExists if another has the lease, or if l is out of date.
func (s *Store) LeaseLink(ctx context.Context, l *Link, until time.Time) error {
	return s.engine.write(ctx, func(c *conn) error {
		return c.execOr(ErrExists, `UPDATE links SET leased_until = $5`+unchangedLink+` AND leased_until < $6`,
			l.UserID, l.Server, l.ID, l.Version, millis(until), nowMillis())
	})
}

// ReleaseLink ends a lease on l, and stores sealed. It returns ErrExists if l is out of date.
func (s *Store) ReleaseLink(ctx context.Context, l *Link, sealed string) error {
	return s.engine.write(ctx, func(c *conn) error {
		return c.execOr(ErrExists, `UPDATE links SET sealed = $5, version = version + 1, leased_until = 0`+
			unchangedLink, l.UserID, l.Server, l.ID, l.Version, sealed)
	})
}

// UpdateLink stores sealed without a lease. It returns ErrExists if somebody has one, or if l is out of date.
func (s *Store) UpdateLink(ctx context.Context, l *Link, sealed string) error {
	return s.engine.write(ctx, func(c *conn) error {
		return c.execOr(ErrExists, `UPDATE links SET sealed = $5, version = version + 1`+unchangedLink+
			` AND leased_until < $6`, l.UserID, l.Server, l.ID, l.Version, sealed, nowMillis())
	})
}
