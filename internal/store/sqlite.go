package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/gofrs/flock"
	"github.com/pressly/goose/v3"
	_ "modernc.org/sqlite" // the driver
)

const sqliteReaders = 4

// sqlite reads through a pool, and writes through one committer.
type sqlite struct {
	db        *sql.DB
	readers   *prepared
	committer *committer
}

func openSQLite(ctx context.Context, path string) (engine, error) {
	e, err := connectSQLite(ctx, path)
	if err != nil {
		return nil, fmt.Errorf("cannot use the database %s: %w", path, err)
	}
	return e, nil
}

func connectSQLite(ctx context.Context, path string) (engine, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	lock := flock.New(path+".lock", flock.SetPermissions(0o600))
	if _, err := lock.TryLockContext(ctx, 20*time.Millisecond); err != nil {
		return nil, err
	}
	defer func() { _ = lock.Close() }()
	// SQLite would let everyone read a new file. An existing one is not opened here,
	// since closing it would drop the locks that this process holds on it.
	if f, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL, 0o600); err == nil {
		_ = f.Close()
	}
	db, err := dialSQLite(path)
	if err != nil {
		return nil, err
	}
	db.SetMaxOpenConns(sqliteReaders + 1)
	db.SetMaxIdleConns(sqliteReaders + 1)
	if err := migrate(ctx, db, goose.DialectSQLite3); err != nil {
		return nil, errors.Join(err, db.Close())
	}
	writer, err := db.Conn(ctx)
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return &sqlite{db: db, readers: &prepared{on: db}, committer: newCommitter(writer)}, nil
}

// dialSQLite leaves the schema as it is.
func dialSQLite(path string) (*sql.DB, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	dsn := url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(path), "/"), RawQuery: url.Values{"_pragma": {
		"busy_timeout(3000)", "journal_mode(WAL)", "synchronous(FULL)", "foreign_keys(ON)", "secure_delete(FAST)", "temp_store(MEMORY)",
		"wal_autocheckpoint(4000)", // 16 MiB of log, so that a page that changes often is copied seldom
	}}.Encode()}
	return sql.Open("sqlite", dsn.String())
}

// read ignores cancellation: reads are short, and the driver would start a goroutine to watch each.
func (s *sqlite) read(_ context.Context, fn func(*conn) error) error {
	return fn(&conn{ctx: context.Background(), q: s.readers})
}

func (s *sqlite) write(_ context.Context, fn func(*conn) error) error { return s.committer.do(fn) }

func (s *sqlite) close() error {
	return errors.Join(s.committer.close(), s.db.Close())
}

// prepared is a querier that parses each query once.
type prepared struct {
	on interface {
		PrepareContext(context.Context, string) (*sql.Stmt, error)
	}
	statements sync.Map
}

func (p *prepared) statement(ctx context.Context, query string) (*sql.Stmt, error) {
	if st, ok := p.statements.Load(query); ok {
		return st.(*sql.Stmt), nil
	}
	st, err := p.on.PrepareContext(ctx, query)
	if err != nil {
		return nil, err
	}
	first, raced := p.statements.LoadOrStore(query, st)
	if raced {
		_ = st.Close()
	}
	return first.(*sql.Stmt), nil
}

// close matters on a single connection, whose statements database/sql does not track.
// While one is open SQLite keeps the connection, and never folds its log into the database file.
func (p *prepared) close() (err error) {
	for _, st := range p.statements.Range {
		err = errors.Join(err, st.(*sql.Stmt).Close())
	}
	return err
}

func (p *prepared) ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error) {
	st, err := p.statement(ctx, query)
	if err != nil {
		return nil, err
	}
	return st.ExecContext(ctx, args...)
}

func (p *prepared) QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error) {
	st, err := p.statement(ctx, query)
	if err != nil {
		return nil, err
	}
	return st.QueryContext(ctx, args...)
}
