package store

import (
	"context"
	"database/sql"
	"fmt"
	"strings"

	"github.com/pressly/goose/v3"
)

// table is what a copy must know of one.
type table struct {
	name    string
	columns []string
	seeded  int64 // rows that the migrations put there
}

// layoutAt returns the tables of a schema version, each after those that it refers to.
// It learns them by running the migrations in memory, so a new table is copied without
// being listed anywhere, and a stranger's table in the same database is not.
func layoutAt(ctx context.Context, version int64) (tables []table, err error) {
	db, err := sql.Open("sqlite", ":memory:")
	if err != nil {
		return nil, err
	}
	defer func() { _ = db.Close() }()
	db.SetMaxOpenConns(1) // each connection would have a database of its own
	if err := migrateTo(ctx, db, version); err != nil {
		return nil, err
	}
	c := &conn{ctx: ctx, q: db}
	names, err := all(c, scanValue[string], `SELECT name FROM sqlite_master WHERE type = 'table' AND name <> $1 AND name NOT GLOB 'sqlite_*' ORDER BY rowid`, versionTable)
	if err != nil {
		return nil, err
	}
	for _, name := range names {
		t := table{name: name}
		if t.columns, err = all(c, scanValue[string], `SELECT name FROM pragma_table_info($1) ORDER BY cid`, name); err != nil {
			return nil, err
		}
		if t.seeded, err = one(c, scanValue[int64], `SELECT COUNT(*) FROM `+name); err != nil {
			return nil, err
		}
		tables = append(tables, t)
	}
	return tables, nil
}

// migrateTo brings a new SQLite database to version.
func migrateTo(ctx context.Context, db *sql.DB, version int64) error {
	p, err := migrator(db, goose.DialectSQLite3)
	if err != nil {
		return err
	}
	sources := p.ListSources()
	if know := sources[len(sources)-1].Version; version > know {
		return newerSchema(version, know)
	}
	_, err = p.UpTo(ctx, version)
	return err
}

// bare is a database whose schema is left as it is.
type bare struct {
	*sql.DB
	name     string // for messages
	postgres bool
}

func dial(dsn string) (b bare, err error) {
	if err := checkScheme(dsn); err != nil {
		return b, err
	}
	if b.postgres = IsPostgres(dsn); b.postgres {
		b.DB, b.name, err = dialPostgres(dsn)
	} else {
		b.name = dsn
		b.DB, err = dialSQLite(dsn)
	}
	return b, err
}

// layout returns the schema version and tables that c sees: none, if Usher has never been there.
func (b bare) layout(c *conn) (version int64, tables []table, err error) {
	exists := `SELECT COUNT(*) FROM sqlite_master WHERE name = $1`
	if b.postgres {
		exists = `SELECT COUNT(to_regclass($1))`
	}
	if n, err := one(c, scanValue[int64], exists, versionTable); err != nil || n == 0 {
		return 0, nil, err
	}
	if version, err = one(c, scanValue[int64], `SELECT COALESCE(MAX(version_id), 0) FROM `+versionTable); err != nil || version == 0 {
		return 0, nil, err
	}
	tables, err = layoutAt(c.ctx, version)
	return version, tables, err
}

// each calls fn with every row of t. The row is fn's only until it returns.
func (t table) each(c *conn, fn func(row []any) error) error {
	rows, err := c.q.QueryContext(c.ctx, `SELECT `+strings.Join(t.columns, ", ")+` FROM `+t.name)
	if err != nil {
		return err
	}
	defer func() { _ = rows.Close() }()
	row, into := make([]any, len(t.columns)), make([]any, len(t.columns))
	for i := range row {
		into[i] = &row[i]
	}
	for rows.Next() {
		if err := rows.Scan(into...); err != nil {
			return err
		}
		if err := fn(row); err != nil {
			return err
		}
	}
	return rows.Err()
}

// insert adds the rows whose values follow each other in values.
func (t table) insert(c *conn, values []any) error {
	if len(values) == 0 {
		return nil
	}
	var marks strings.Builder
	for i := range values {
		if i%len(t.columns) > 0 {
			marks.WriteString(", ")
		} else if i > 0 {
			marks.WriteString("), (")
		}
		fmt.Fprintf(&marks, "$%d", i+1)
	}
	return c.exec(`INSERT INTO `+t.name+` (`+strings.Join(t.columns, ", ")+`) VALUES (`+marks.String()+`)`, values...)
}
