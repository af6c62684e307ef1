package store

import (
	"compress/gzip"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
)

// ErrDamaged means that what was read is not a whole backup.
var ErrDamaged = errors.New("it is damaged, cut short, or not a backup of Usher")

func damaged(reason any) error { return fmt.Errorf("%w (%v)", ErrDamaged, reason) }

// unpack reads a backup into a new SQLite file, at the backup's own schema version.
func unpack(ctx context.Context, r io.Reader, path string) (contents Contents, err error) {
	plain, err := gzip.NewReader(r)
	if err != nil {
		return contents, damaged(err)
	}
	defer func() {
		// Damage can look like any other error, and gzip's checksum comes last. So read
		// to the end whatever has happened, and let a wrong checksum replace the error.
		if _, readErr := io.Copy(io.Discard, plain); readErr != nil {
			err = damaged(readErr)
		}
	}()
	lines := json.NewDecoder(plain)
	lines.UseNumber()
	var h header
	if err := lines.Decode(&h); err != nil {
		return contents, damaged(err)
	}
	if h.Format != backupFormat || h.Schema < 1 {
		return contents, damaged(fmt.Sprintf("its format is %.40q, and this version reads %q", h.Format, backupFormat))
	}
	contents = Contents{Schema: h.Schema, MadeAt: h.MadeAt}
	tables, err := layoutAt(ctx, h.Schema)
	if err != nil {
		return contents, err
	}
	db, err := dialSQLite(path, withLog)
	if err != nil {
		return contents, err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	if err := migrateTo(ctx, db, h.Schema); err != nil {
		return contents, err
	}
	tx, err := db.BeginTx(ctx, nil)
	if err != nil {
		return contents, err
	}
	defer func() { _ = tx.Rollback() }()
	contents.Rows, err = loadEntries(&conn{ctx: ctx, q: &prepared{on: tx}}, lines, tables)
	if err != nil {
		return contents, err
	}
	return contents, tx.Commit()
}

// loadEntries inserts the rows of a backup, whose header has been read, and returns their number.
// It takes the names of tables and columns from tables alone, so that no text of a backup becomes SQL.
func loadEntries(c *conn, lines *json.Decoder, tables []table) (rows int64, err error) {
	if err := deleteAllRows(c, tables); err != nil {
		return 0, err
	}
	counter := startStep(c.ctx, Unpacking, 0)
	unseen := slices.Clone(tables)
	var current table // it has no columns until the first table starts, so no row fits it
	for {
		var e entry
		if err := lines.Decode(&e); err != nil {
			return 0, damaged(err)
		}
		if e.End {
			if err := checkEnd(lines, unseen); err != nil {
				return 0, err
			}
			return counter.Rows, nil
		}
		i := slices.IndexFunc(unseen, func(t table) bool { return t.name == e.Table })
		if i >= 0 && slices.Equal(e.Columns, unseen[i].columns) {
			current = unseen[i]
			unseen = slices.Delete(unseen, i, i+1)
			continue
		}
		values, ok := decodeRow(e.Row)
		if !ok || len(values) == 0 || len(values) != len(current.columns) {
			return 0, damaged("a line does not fit its schema")
		}
		if err := current.insert(c, values); err != nil {
			return 0, fmt.Errorf("table %s: %w", current.name, err)
		}
		counter.addRow()
	}
}

// checkEnd checks, at the entry that ends a backup, that no table is missing and that nothing follows.
func checkEnd(lines *json.Decoder, unseen []table) error {
	if len(unseen) > 0 {
		return damaged("it lacks the table " + unseen[0].name)
	}
	if err := lines.Decode(new(json.RawMessage)); !errors.Is(err, io.EOF) {
		return damaged("more follows its end")
	}
	return nil
}

// decodeRow returns the values of a row as the database takes them. Only text, whole numbers and null are ok.
func decodeRow(row []any) (values []any, ok bool) {
	values = make([]any, len(row))
	for i, value := range row {
		switch value := value.(type) {
		case nil, string:
			values[i] = value
		case json.Number:
			n, err := value.Int64()
			if err != nil {
				return nil, false
			}
			values[i] = n
		default:
			return nil, false
		}
	}
	return values, true
}

// deleteAllRows deletes the rows that the migrations put in, since the copy has its own.
func deleteAllRows(c *conn, tables []table) error {
	for _, t := range slices.Backward(tables) {
		if err := c.exec(`DELETE FROM ` + t.name); err != nil {
			return err
		}
	}
	return nil
}
