package store

import (
	"context"
	"database/sql"
	"errors"
	"slices"
	"time"
)

const (
	// maxMergeSessions bounds the rows of one account.
	maxMergeSessions = 1000
	// maxLargeMergeSessionsSize bounds the bytes of all its rows that are larger than smallMergeSession.
	maxLargeMergeSessionsSize = 16 << 20
	smallMergeSession         = 16 << 10
)

// ErrMergeSessionsFull means that an account has no room for a large session.
var ErrMergeSessionsFull = errors.New("the account's sessions at merges are too large")

// MergeSession is the stored part of a client's session at a merge.
type MergeSession struct {
	ID      string
	Account string
	Version string // differs after each change of Sealed
	Sealed  string
}

func scanMergeSession(r *sql.Rows) (m MergeSession, err error) {
	err = r.Scan(&m.ID, &m.Account, &m.Version, &m.Sealed)
	return m, err
}

// MergeSession finds a session by its id.
func (s *Store) MergeSession(ctx context.Context, id string) (MergeSession, error) {
	return get(ctx, s, scanMergeSession, `SELECT id, account, version, sealed FROM merge_sessions WHERE id = $1`, id)
}

// MergeSessionVersions returns the Version of each of these sessions that is stored, by its id.
func (s *Store) MergeSessionVersions(ctx context.Context, ids []string) (map[string]string, error) {
	const perQuery = 200
	versions := map[string]string{}
	for chunk := range slices.Chunk(ids, perQuery) {
		placeholders, args := inList(nil, chunk)
		query := `SELECT id, account, version, '' FROM merge_sessions WHERE id IN (` + placeholders + `)`
		found, err := list(ctx, s, scanMergeSession, query, args...)
		if err != nil {
			return nil, err
		}
		for _, m := range found {
			versions[m.ID] = m.Version
		}
	}
	return versions, nil
}

// PutMergeSession stores m in place of the version that it replaces, which is "" for a new session. It returns
// ErrExists if that is not what is stored. If the account then has too many, those that expire first are forgotten.
func (s *Store) PutMergeSession(ctx context.Context, m MergeSession, replaces string, expires time.Time) error {
	return s.engine.write(ctx, func(c *conn) error {
		if err := c.checkRoomFor(m); err != nil {
			return err
		}
		if replaces != "" {
			return c.execOr(ErrExists, `UPDATE merge_sessions SET version = $1, sealed = $2, expires_at = $3
				WHERE id = $4 AND version = $5`, m.Version, m.Sealed, millis(expires), m.ID, replaces)
		}
		err := c.execOr(ErrExists, `INSERT INTO merge_sessions (id, account, version, sealed, expires_at)
			VALUES ($1, $2, $3, $4, $5) ON CONFLICT DO NOTHING`, m.ID, m.Account, m.Version, m.Sealed, millis(expires))
		if err != nil {
			return err
		}
		return c.exec(`DELETE FROM merge_sessions WHERE account = $1 AND id <> $2 AND id NOT IN (
			SELECT id FROM merge_sessions WHERE account = $1 AND id <> $2 ORDER BY expires_at DESC LIMIT $3)`,
			m.Account, m.ID, maxMergeSessions-1)
	})
}

func (c *conn) checkRoomFor(m MergeSession) error {
	if len(m.Sealed) <= smallMergeSession {
		return nil
	}
	scanSize := func(r *sql.Rows) (size int, err error) {
		err = r.Scan(&size)
		return size, err
	}
	others, err := queryOne(c, scanSize, `SELECT COALESCE(SUM(octet_length(sealed)), 0) FROM merge_sessions
		WHERE account = $1 AND id <> $2 AND octet_length(sealed) > $3`, m.Account, m.ID, smallMergeSession)
	if err == nil && others+len(m.Sealed) > maxLargeMergeSessionsSize {
		return ErrMergeSessionsFull
	}
	return err
}

// ExtendMergeSession keeps a session at least until expires.
func (s *Store) ExtendMergeSession(ctx context.Context, id string, expires time.Time) error {
	return s.engine.write(ctx, func(c *conn) error {
		return c.exec(`UPDATE merge_sessions SET expires_at = $1 WHERE id = $2 AND expires_at < $1`,
			millis(expires), id)
	})
}

// DeleteMergeSession deletes this version of a session, unless it is kept beyond expires. Otherwise it returns
// ErrNotFound.
func (s *Store) DeleteMergeSession(ctx context.Context, id, version string, expires time.Time) error {
	return s.engine.write(ctx, func(c *conn) error {
		return c.execOr(ErrNotFound, `DELETE FROM merge_sessions WHERE id = $1 AND version = $2 AND expires_at <= $3`,
			id, version, millis(expires))
	})
}
