package store

import (
	"compress/gzip"
	"context"
	"database/sql"
	"encoding/json"
	"fmt"
	"io"
	"time"
)

// A backup is JSON Lines in gzip, whose checksum finds damage: a header, then for each
// table its name and columns followed by its rows, then an end. Every later version reads this format.
const backupFormat = "usher-backup/1"

// header is the first line of a backup.
type header struct {
	Format string    `json:"format"`
	Schema int64     `json:"schema"`
	MadeAt time.Time `json:"made_at"`
}

// entry is a line after the header: the start of a table, one of its rows, or the end.
type entry struct {
	Table   string   `json:"table,omitzero"`
	Columns []string `json:"columns,omitzero"`
	Row     []any    `json:"row,omitzero"` // text, whole numbers and null
	End     bool     `json:"end,omitzero"`
}

// Contents describes a backup.
type Contents struct {
	Schema int64     `json:"schema"`
	MadeAt time.Time `json:"made_at"`
	Rows   int64     `json:"rows"`
}

// Backup writes the database at dsn as it is at one moment, while others go on
// writing. It neither creates nor migrates it.
func Backup(ctx context.Context, dsn string, w io.Writer) (Contents, error) {
	if err := checkExists(ctx, dsn, fmt.Errorf("%w to back up", ErrNoDatabase)); err != nil {
		return Contents{}, err
	}
	db, err := dial(dsn)
	if err != nil {
		return Contents{}, err
	}
	defer func() { _ = db.Close() }()
	// The transaction must see one snapshot. In SQLite every transaction does.
	options := &sql.TxOptions{ReadOnly: true}
	if db.postgres {
		options.Isolation = sql.LevelRepeatableRead
	}
	tx, err := db.BeginTx(ctx, options)
	if err != nil {
		return Contents{}, unusable(db.name, err)
	}
	defer func() { _ = tx.Rollback() }()
	c := &conn{ctx: ctx, q: tx}
	version, tables, err := db.layout(c)
	if err != nil {
		return Contents{}, unusable(db.name, err)
	}
	contents := Contents{Schema: version, MadeAt: time.Now().UTC()}
	h := header{Format: backupFormat, Schema: version, MadeAt: contents.MadeAt}
	contents.Rows, err = writeBackup(c, h, tables, w)
	return contents, err
}

func writeBackup(c *conn, h header, tables []table, w io.Writer) (rows int64, err error) {
	total, err := countCopiedRows(c, tables)
	if err != nil {
		return 0, err
	}
	counter := startStep(c.ctx, BackingUp, total)
	compressed := gzip.NewWriter(w)
	lines := json.NewEncoder(compressed)
	if err := lines.Encode(h); err != nil {
		return 0, err
	}
	for _, t := range tables {
		if err := lines.Encode(entry{Table: t.name, Columns: t.columns}); err != nil {
			return 0, err
		}
		if t.isTransient() {
			continue
		}
		err := t.eachRow(c, func(row []any) error {
			if err := t.checkTypes(row); err != nil {
				return err
			}
			counter.addRow()
			return lines.Encode(entry{Row: row})
		})
		if err != nil {
			return 0, err
		}
	}
	if err := lines.Encode(entry{End: true}); err != nil {
		return 0, err
	}
	return counter.Rows, compressed.Close()
}

// isTransient reports whether the rows of t mean something only to processes that run now. A backup has none of them.
func (t table) isTransient() bool { return t.name == "processes" || t.name == "process_requests" }

// checkTypes refuses a row with a value that a backup cannot hold.
func (t table) checkTypes(row []any) error {
	for i, value := range row {
		switch value.(type) {
		case nil, string, int64:
		default:
			return fmt.Errorf("%s.%s holds a %T, which a backup cannot", t.name, t.columns[i], value)
		}
	}
	return nil
}

// IsCurrent reports whether Open would leave a database of this schema as it is.
func (c Contents) IsCurrent() bool {
	latest, err := latestSchema()
	return err == nil && c.Schema == latest
}
