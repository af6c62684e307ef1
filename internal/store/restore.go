package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
)

// ErrInUse means that a restore would overwrite something.
var ErrInUse = errors.New("holds data, which a restore never overwrites")

// postgresBatch is the rows of one INSERT. It saves round trips, of which SQLite has none.
const postgresBatch = 100

// Restore puts a backup into the database at dsn, which must hold nothing.
//
// It first unpacks the whole backup into a temporary database, at the backup's schema
// version, migrates that, and shows it to approve. Only then does it write to dsn, in one transaction.
func Restore(ctx context.Context, dsn string, r io.Reader, approve func(*Store) error) (Contents, error) {
	if err := checkUnused(ctx, dsn); err != nil {
		return Contents{}, err
	}
	dir, err := os.MkdirTemp("", "usher-restore-")
	if err != nil {
		return Contents{}, fmt.Errorf("cannot make a temporary folder (%w); name a place with TMPDIR", err)
	}
	defer func() { _ = os.RemoveAll(dir) }()
	staged := filepath.Join(dir, "usher.db")
	found, err := unpack(ctx, r, staged)
	if err != nil {
		return found, fmt.Errorf("cannot read the backup, and changed nothing: %w", err)
	}
	if err := with(ctx, staged, approve); err != nil {
		return found, err
	}
	if err := with(ctx, dsn, func(*Store) error { return nil }); err != nil {
		return found, err
	}
	return found, transfer(ctx, staged, dsn)
}

// with migrates the database at dsn, and runs fn on it.
func with(ctx context.Context, dsn string, fn func(*Store) error) error {
	s, err := Open(ctx, dsn)
	if err != nil {
		return err
	}
	return errors.Join(fn(s), s.Close())
}

// checkUnused neither creates nor migrates, so that a refusal changes nothing.
func checkUnused(ctx context.Context, dsn string) error {
	db, err := dial(dsn)
	if err != nil {
		return err
	}
	defer func() { _ = db.Close() }()
	if _, err := os.Stat(dsn); !db.postgres && err != nil {
		return nil
	}
	c := &conn{ctx: ctx, q: db}
	_, tables, err := db.layout(c)
	if err != nil {
		return unusable(db.name, err)
	}
	return db.unused(c, tables)
}

func (b bare) unused(c *conn, tables []table) error {
	for _, t := range tables {
		beyond, err := all(c, scanValue[int64], `SELECT 1 FROM `+t.name+` LIMIT 1 OFFSET $1`, t.seeded)
		if err != nil {
			return unusable(b.name, err)
		}
		if len(beyond) > 0 {
			return fmt.Errorf("the database %s %w; name a new one with --data or --database", b.name, ErrInUse)
		}
	}
	return nil
}

// transfer copies between two databases of the latest schema.
func transfer(ctx context.Context, fromDSN, toDSN string) error {
	from, err := dial(fromDSN)
	if err != nil {
		return err
	}
	defer func() { _ = from.Close() }()
	source := &conn{ctx: ctx, q: from}
	_, tables, err := from.layout(source)
	if err != nil {
		return err
	}
	to, err := dial(toDSN)
	if err != nil {
		return err
	}
	defer func() { _ = to.Close() }()
	tx, err := to.BeginTx(ctx, nil)
	if err != nil {
		return unusable(to.name, err)
	}
	defer func() { _ = tx.Rollback() }()

	// A server may have started there meanwhile: keep writers out, and look again.
	target, batch, lock := &conn{ctx: ctx, q: &prepared{on: tx}}, 1, `UPDATE revision SET n = n`
	if to.postgres {
		target.q, batch, lock = tx, postgresBatch, ""
		for _, t := range tables {
			lock += `LOCK TABLE ` + t.name + ` IN EXCLUSIVE MODE;`
		}
	}
	if err := target.exec(lock); err != nil {
		return unusable(to.name, err)
	}
	if err := to.unused(target, tables); err != nil {
		return err
	}
	if err := empty(target, tables); err != nil {
		return unusable(to.name, err)
	}
	for _, t := range tables {
		if err := t.copy(source, target, batch); err != nil {
			return fmt.Errorf("cannot write the table %s, and restored nothing: %w", t.name, err)
		}
	}
	return tx.Commit()
}

func (t table) copy(from, to *conn, batch int) error {
	var values []any
	err := t.each(from, func(row []any) (err error) {
		if values = append(values, row...); len(values) == batch*len(row) {
			err, values = t.insert(to, values), nil
		}
		return err
	})
	if err != nil {
		return err
	}
	return t.insert(to, values)
}
