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

// postgresBatch is the number of rows in one INSERT. It saves round trips, of which SQLite has none.
const postgresBatch = 100

// Restore puts a backup into the database at dsn, which must hold nothing.
//
// It first unpacks the whole backup into a database in the empty folder scratch, at the backup's schema
// version, migrates that, and shows it to approve. Only then does it write to dsn, in one transaction.
func Restore(
	ctx context.Context, dsn string, r io.Reader, scratch string, approve func(*Store) error,
) (Contents, error) {
	if err := checkUnused(ctx, dsn); err != nil {
		return Contents{}, err
	}
	staged := filepath.Join(scratch, "usher.db")
	contents, err := unpack(ctx, r, staged)
	if err != nil {
		return contents, fmt.Errorf("cannot read the backup, and changed nothing: %w", err)
	}
	startStep(ctx, Checking, 0)
	if err := withStore(ctx, staged, approve); err != nil {
		return contents, err
	}
	// Opening the target gives it the latest schema, which the staged copy has by now too.
	if err := withStore(ctx, dsn, func(*Store) error { return nil }); err != nil {
		return contents, err
	}
	return contents, transfer(ctx, staged, dsn)
}

// withStore migrates the database at dsn, and runs fn on it.
func withStore(ctx context.Context, dsn string, fn func(*Store) error) error {
	s, err := Open(ctx, dsn)
	if err != nil {
		return err
	}
	return errors.Join(fn(s), s.Close())
}

// checkUnused returns ErrInUse if the database at dsn holds data.
// It neither creates nor migrates the database, so that a refusal changes nothing.
func checkUnused(ctx context.Context, dsn string) error {
	db, err := dial(dsn)
	if err != nil {
		return err
	}
	defer func() { _ = db.Close() }()
	if !db.postgres {
		if _, err := os.Stat(dsn); err != nil {
			return nil // there is no file yet
		}
	}
	c := &conn{ctx: ctx, q: db}
	_, tables, err := db.layout(c)
	if err != nil {
		return unusable(db.name, err)
	}
	return db.checkNoData(c, tables)
}

// checkNoData returns ErrInUse if a table has more rows than the migrations put there.
func (db rawDB) checkNoData(c *conn, tables []table) error {
	for _, t := range tables {
		beyond, err := queryAll(c, scanValue[int64], `SELECT 1 FROM `+t.name+` LIMIT 1 OFFSET $1`, t.seeded)
		if err != nil {
			return unusable(db.name, err)
		}
		if len(beyond) > 0 {
			return fmt.Errorf("the database %s %w; name a new one with --data or --database", db.name, ErrInUse)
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
	total, err := countCopiedRows(source, tables)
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

	target := &conn{ctx: ctx, q: &prepared{on: tx}}
	rowsPerInsert := 1
	if to.postgres {
		target.q = tx
		rowsPerInsert = postgresBatch
		if err := target.exec(durableTransaction); err != nil {
			return unusable(to.name, err)
		}
	}
	// A server may have started on the target since Restore looked. So keep writers out, and look again.
	if err := to.lockTables(target, tables); err != nil {
		return unusable(to.name, err)
	}
	if err := to.checkNoData(target, tables); err != nil {
		return err
	}
	if err := deleteAllRows(target, tables); err != nil {
		return unusable(to.name, err)
	}
	counter := startStep(ctx, Restoring, total)
	for _, t := range tables {
		if t.isTransient() {
			continue
		}
		if err := t.copyRows(source, target, rowsPerInsert, counter); err != nil {
			return fmt.Errorf("cannot write the table %s, and restored nothing: %w", t.name, err)
		}
	}
	return tx.Commit()
}

// lockTables keeps other writers out until c's transaction ends.
func (db rawDB) lockTables(c *conn, tables []table) error {
	if !db.postgres {
		return c.exec(`UPDATE revision SET n = n`) // in SQLite, any write locks the whole database
	}
	var statements string
	for _, t := range tables {
		statements += `LOCK TABLE ` + t.name + ` IN EXCLUSIVE MODE;`
	}
	return c.exec(statements)
}

// copyRows copies all rows of t.
func (t table) copyRows(from, to *conn, rowsPerInsert int, counter *rowCounter) error {
	var pending []any // the values of the rows that are not inserted yet
	err := t.eachRow(from, func(row []any) error {
		counter.addRow()
		pending = append(pending, row...)
		if len(pending) < rowsPerInsert*len(row) {
			return nil
		}
		values := pending
		pending = nil
		return t.insert(to, values)
	})
	if err != nil {
		return err
	}
	return t.insert(to, pending)
}
