package store

import (
	"context"
	"database/sql"
	"fmt"
	"strings"
	"unicode/utf8"
)

// querier is a pool, a connection or a transaction.
type querier interface {
	ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error)
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
}

// conn runs the statements of one operation.
type conn struct {
	ctx context.Context
	q   querier

	// These clauses end a SELECT that locks its rows. They are empty for SQLite, which has one writer at a time.
	forUpdate   string // for rows that the transaction will change
	forKeyShare string // for rows that nobody may delete until the transaction ends
}

// execCount runs a statement, and returns how many rows it changed.
func (c *conn) execCount(query string, args ...any) (int64, error) {
	result, err := c.q.ExecContext(c.ctx, query, args...)
	if err != nil {
		return 0, err
	}
	return result.RowsAffected()
}

func (c *conn) exec(query string, args ...any) error {
	_, err := c.execCount(query, args...)
	return err
}

// execOr is exec, but returns ifUnchanged if no row changed. It serves conditional writes.
func (c *conn) execOr(ifUnchanged error, query string, args ...any) error {
	changed, err := c.execCount(query, args...)
	if err != nil {
		return err
	}
	if changed == 0 {
		return ifUnchanged
	}
	return nil
}

// scanner makes a value from the current row.
type scanner[T any] func(*sql.Rows) (T, error)

// scanValue is the scanner for a row of one column.
func scanValue[T any](r *sql.Rows) (value T, err error) {
	err = r.Scan(&value)
	return value, err
}

// queryAll returns every row of a query.
func queryAll[T any](c *conn, scan scanner[T], query string, args ...any) ([]T, error) {
	rows, err := c.q.QueryContext(c.ctx, query, args...)
	if err != nil {
		return nil, err
	}
	defer func() { _ = rows.Close() }()
	var found []T
	for rows.Next() {
		value, err := scan(rows)
		if err != nil {
			return nil, err
		}
		found = append(found, value)
	}
	return found, rows.Err()
}

// queryOne returns the first row of a query, or ErrNotFound.
func queryOne[T any](c *conn, scan scanner[T], query string, args ...any) (T, error) {
	var zero T
	found, err := queryAll(c, scan, query, args...)
	if err != nil {
		return zero, err
	}
	if len(found) == 0 {
		return zero, ErrNotFound
	}
	return found[0], nil
}

// list is queryAll outside a transaction.
func list[T any](ctx context.Context, s *Store, scan scanner[T], query string, args ...any) (found []T, err error) {
	if !storable(args) {
		return nil, nil
	}
	err = s.engine.read(ctx, func(c *conn) error {
		found, err = queryAll(c, scan, query, args...)
		return err
	})
	return found, err
}

// get is queryOne outside a transaction.
func get[T any](ctx context.Context, s *Store, scan scanner[T], query string, args ...any) (found T, err error) {
	if !storable(args) {
		return found, ErrNotFound
	}
	err = s.engine.read(ctx, func(c *conn) error {
		found, err = queryOne(c, scan, query, args...)
		return err
	})
	return found, err
}

// storable reports whether every string among args could be in a text column. One that
// could not is treated as matching no row, because PostgreSQL would answer it with an error.
func storable(args []any) bool {
	for _, arg := range args {
		text, ok := arg.(string)
		if ok && (!utf8.ValidString(text) || strings.ContainsRune(text, 0)) {
			return false
		}
	}
	return true
}

// inList appends values to a query's args, and returns their placeholders, for a list after IN.
func inList(args []any, values []string) (placeholders string, all []any) {
	numbers := make([]string, len(values))
	for i, value := range values {
		args = append(args, value)
		numbers[i] = fmt.Sprint("$", len(args))
	}
	return strings.Join(numbers, ", "), args
}
