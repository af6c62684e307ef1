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

func damaged(why any) error { return fmt.Errorf("%w (%v)", ErrDamaged, why) }

// unpack reads a backup into a new SQLite file, at the backup's own schema version.
func unpack(ctx context.Context, r io.Reader, path string) (found Contents, err error) {
	plain, err := gzip.NewReader(r)
	if err != nil {
		return found, damaged(err)
	}
	defer func() {
		// The checksum comes last, and damage can look like any other fault before it.
		if _, rest := io.Copy(io.Discard, plain); rest != nil {
			err = damaged(rest)
		}
	}()
	lines := json.NewDecoder(plain)
	lines.UseNumber()
	var h header
	if err := lines.Decode(&h); err != nil {
		return found, damaged(err)
	}
	if h.Format != backupFormat || h.Schema < 1 {
		return found, damaged(fmt.Sprintf("its format is %.40q, and this version reads %q", h.Format, backupFormat))
	}
	found = Contents{Schema: h.Schema, MadeAt: h.MadeAt}
	tables, err := layoutAt(ctx, h.Schema)
	if err != nil {
		return found, err
	}
	db, err := dialSQLite(path)
	if err != nil {
		return found, err
	}
	defer func() { err = errors.Join(err, db.Close()) }()
	if err := migrateTo(ctx, db, h.Schema); err != nil {
		return found, err
	}
	tx, err := db.BeginTx(ctx, nil)
	if err != nil {
		return found, err
	}
	defer func() { _ = tx.Rollback() }()
	if found.Rows, err = load(&conn{ctx: ctx, q: &prepared{on: tx}}, lines, tables); err != nil {
		return found, err
	}
	return found, tx.Commit()
}

// load takes names from tables alone, so that no text of a backup becomes SQL.
func load(c *conn, lines *json.Decoder, tables []table) (rows int64, err error) {
	if err := empty(c, tables); err != nil {
		return 0, err
	}
	for t := (table{}); ; {
		var e entry
		if err := lines.Decode(&e); err != nil {
			return 0, damaged(err)
		}
		switch i := slices.IndexFunc(tables, func(t table) bool { return t.name == e.Table }); {
		case e.End && len(tables) > 0:
			return 0, damaged("it lacks the table " + tables[0].name)
		case e.End && !errors.Is(lines.Decode(new(json.RawMessage)), io.EOF):
			return 0, damaged("more follows its end")
		case e.End:
			return rows, nil
		case i >= 0 && slices.Equal(e.Columns, tables[i].columns):
			t = tables[i]
			tables = slices.Delete(tables, i, i+1)
		case len(e.Row) == 0 || len(e.Row) != len(t.columns) || !decodeRow(e.Row):
			return 0, damaged("a line does not fit its schema")
		default:
			if err := t.insert(c, e.Row); err != nil {
				return 0, fmt.Errorf("table %s: %w", t.name, err)
			}
			rows++
		}
	}
}

func decodeRow(row []any) bool {
	for i, v := range row {
		switch v := v.(type) {
		case nil, string:
		case json.Number:
			n, err := v.Int64()
			if row[i] = n; err != nil {
				return false
			}
		default:
			return false
		}
	}
	return true
}

// empty deletes the rows that the migrations put in, since the copy has its own.
func empty(c *conn, tables []table) error {
	for _, t := range slices.Backward(tables) {
		if err := c.exec(`DELETE FROM ` + t.name); err != nil {
			return err
		}
	}
	return nil
}
