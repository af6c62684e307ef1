// Package store keeps Usher's state, through one SQL layer for SQLite and
// PostgreSQL. Call Open. A write that returns nil is durable.
package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"
)

var (
	// ErrNotFound means that no such row exists, or that it has expired.
	ErrNotFound = errors.New("not found")
	// ErrExists means that the name is taken, or that what happens once has happened.
	ErrExists = errors.New("already exists")
)

// timeout bounds each operation, so that a database that hangs is an error.
const timeout = 5 * time.Second

// engine is what differs between SQLite and PostgreSQL.
type engine interface {
	// read runs fn outside any transaction.
	read(ctx context.Context, fn func(*conn) error) error
	// write runs fn atomically, and returns once its changes are durable.
	write(ctx context.Context, fn func(*conn) error) error
	close() error
}

// Store is safe for concurrent use, by several processes too.
type Store struct {
	engine   engine
	revision revision
	failing  atomic.Bool // see Writable
}

// IsPostgres reports whether dsn names a PostgreSQL database, not a SQLite file.
func IsPostgres(dsn string) bool {
	return strings.HasPrefix(dsn, "postgres://") || strings.HasPrefix(dsn, "postgresql://")
}

func checkScheme(dsn string) error {
	if scheme, _, ok := strings.Cut(dsn, "://"); ok && !IsPostgres(dsn) {
		return fmt.Errorf("database: the scheme %q is not supported; give a postgres:// URL or the path of a SQLite file", scheme)
	}
	return nil
}

// Open connects to dsn, a PostgreSQL URL or the path of a SQLite file, and
// brings its schema up to date.
func Open(ctx context.Context, dsn string) (*Store, error) {
	if err := checkScheme(dsn); err != nil {
		return nil, err
	}
	open := openSQLite
	if IsPostgres(dsn) {
		open = openPostgres
	}
	e, err := open(ctx, dsn)
	if err != nil {
		return nil, err
	}
	return &Store{engine: e}, nil
}

// Close returns once every other process must have seen this one's changes.
func (s *Store) Close() error {
	s.AwaitReplicas()
	return s.engine.close()
}

// querier is a pool, a connection or a transaction.
type querier interface {
	ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error)
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
}

// conn runs the statements of one operation.
type conn struct {
	ctx context.Context
	q   querier
	// lock follows a SELECT whose rows the transaction will change.
	lock string
	// keep follows a SELECT whose rows nobody may delete until the transaction ends.
	keep string
}

func (c *conn) count(query string, args ...any) (int64, error) {
	res, err := c.q.ExecContext(c.ctx, query, args...)
	if err != nil {
		return 0, err
	}
	return res.RowsAffected()
}

func (c *conn) exec(query string, args ...any) error {
	_, err := c.count(query, args...)
	return err
}

// must is exec, but returns otherwise if no row changed.
func (c *conn) must(otherwise error, query string, args ...any) error {
	n, err := c.count(query, args...)
	if err == nil && n == 0 {
		return otherwise
	}
	return err
}

// scanner makes a value from the current row.
type scanner[T any] func(*sql.Rows) (T, error)

func all[T any](c *conn, scan scanner[T], query string, args ...any) ([]T, error) {
	rows, err := c.q.QueryContext(c.ctx, query, args...)
	if err != nil {
		return nil, err
	}
	defer func() { _ = rows.Close() }()
	var found []T
	for rows.Next() {
		v, err := scan(rows)
		if err != nil {
			return nil, err
		}
		found = append(found, v)
	}
	return found, rows.Err()
}

func one[T any](c *conn, scan scanner[T], query string, args ...any) (v T, err error) {
	found, err := all(c, scan, query, args...)
	if err != nil {
		return v, err
	}
	if len(found) == 0 {
		return v, ErrNotFound
	}
	return found[0], nil
}

// list and get are all and one outside a transaction.
func list[T any](ctx context.Context, s *Store, scan scanner[T], query string, args ...any) (found []T, err error) {
	if !storable(args) {
		return nil, nil
	}
	err = s.engine.read(ctx, func(c *conn) error {
		found, err = all(c, scan, query, args...)
		return err
	})
	return found, err
}

func get[T any](ctx context.Context, s *Store, scan scanner[T], query string, args ...any) (v T, err error) {
	if !storable(args) {
		return v, ErrNotFound
	}
	err = s.engine.read(ctx, func(c *conn) error {
		v, err = one(c, scan, query, args...)
		return err
	})
	return v, err
}
