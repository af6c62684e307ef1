package store

import (
	"context"
	"crypto/rand"
	"database/sql"
)

// UserCatalog is what is stored of the tools that one user's link to a server shows. Writing it raises no revision.
type UserCatalog struct {
	UserID, Server string

	LinkID  string // of the user's link as it is now
	Version string // differs after each write; empty if nothing is stored

	Doc, Definitions string // in the format of package catalog
}

// UserCatalog returns ErrNotFound if the user has no link to the server.
// It leaves Doc and Definitions empty if the caller has them already, because their Version is known.
func (s *Store) UserCatalog(ctx context.Context, userID, server, known string) (UserCatalog, error) {
	scan := func(r *sql.Rows) (UserCatalog, error) {
		c := UserCatalog{UserID: userID, Server: server}
		err := r.Scan(&c.LinkID, &c.Version, &c.Doc, &c.Definitions)
		return c, err
	}
	return get(ctx, s, scan, `SELECT l.id, COALESCE(c.version, ''),
		CASE WHEN c.version <> $3 THEN c.doc ELSE '' END, CASE WHEN c.version <> $3 THEN c.definitions ELSE '' END
		FROM links l LEFT JOIN user_catalogs c ON c.user_id = l.user_id AND c.server = l.server
		WHERE l.user_id = $1 AND l.server = $2`, userID, server, known)
}

// ReplaceUserCatalog stores next in place of the row that has its Version. waiting counts its definitions that wait
// to be accepted. It returns ErrExists if that row has been replaced, and ErrNotFound if the link has.
func (s *Store) ReplaceUserCatalog(ctx context.Context, next UserCatalog, waiting int) error {
	return s.engine.write(ctx, func(c *conn) error {
		// The user is locked before the link, as by whatever deletes both.
		_, err := queryOne(c, scanValue[int], `SELECT 1 FROM users WHERE id = $1`+c.forKeyShare, next.UserID)
		if err != nil {
			return err
		}
		_, err = queryOne(c, scanValue[int], `SELECT 1 FROM links`+oneLink+` AND id = $3`+c.forKeyShare,
			next.UserID, next.Server, next.LinkID)
		if err != nil {
			return err
		}
		return c.execOr(ErrExists, `INSERT INTO user_catalogs (user_id, server, version, waiting, doc, definitions)
			VALUES ($1, $2, $3, $4, $5, $6) ON CONFLICT (user_id, server) DO UPDATE SET version = excluded.version,
			waiting = excluded.waiting, doc = excluded.doc, definitions = excluded.definitions
			WHERE user_catalogs.version = $7`,
			next.UserID, next.Server, rand.Text(), waiting, next.Doc, next.Definitions, next.Version)
	})
}

// WaitingCatalog is the Doc of a UserCatalog in which a definition waited when it was written.
type WaitingCatalog struct{ UserID, UserName, Doc string }

// WaitingCatalogs returns some of those of a server, by their users' ids, which follow afterUserID.
func (s *Store) WaitingCatalogs(ctx context.Context, server, afterUserID string) ([]WaitingCatalog, error) {
	scan := func(r *sql.Rows) (c WaitingCatalog, err error) {
		err = r.Scan(&c.UserID, &c.UserName, &c.Doc)
		return c, err
	}
	return list(ctx, s, scan, `SELECT c.user_id, u.name, c.doc FROM user_catalogs c JOIN users u ON u.id = c.user_id
		WHERE c.server = $1 AND c.waiting > 0 AND c.user_id > $2 ORDER BY c.user_id LIMIT 50`, server, afterUserID)
}
