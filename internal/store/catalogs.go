package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

// Catalog is what is stored of one server's tools. The zero value stands for a server of which nothing is.
type Catalog struct {
	Version int64  // rises with each CatalogChange
	Doc     string // in the format of package catalog
}

// CatalogChange is one write to a Catalog, and to the rows that go with it.
type CatalogChange struct {
	Doc      string
	Add      map[string]string // definitions, by their digests
	Drop     []string          // the digests of definitions
	Withhold []WithheldTool
	Release  []WithheldTool // in these, an empty Account or Digest stands for any
}

// WithheldTool says that a tool is withheld from one account, which was sent the definition with this digest.
type WithheldTool struct{ Account, Tool, Digest string }

// withheldFor is how long a WithheldTool lasts if nothing releases it. After that, a list can make another.
const withheldFor = 30 * 24 * time.Hour

const selectCatalog = `SELECT version, doc FROM catalogs WHERE server = $1`

func scanCatalog(r *sql.Rows) (c Catalog, err error) {
	err = r.Scan(&c.Version, &c.Doc)
	return c, err
}

// CatalogAfter returns a server's Catalog if its version is above this one, and otherwise the zero value.
func (s *Store) CatalogAfter(ctx context.Context, server string, version int64) (Catalog, error) {
	found, err := get(ctx, s, scanCatalog, selectCatalog+` AND version > $2`, server, version)
	if errors.Is(err, ErrNotFound) {
		return Catalog{}, nil
	}
	return found, err
}

// CatalogEdit is given the Doc of a Catalog that is locked against all processes. It returns nil to change nothing.
type CatalogEdit func(doc string) (*CatalogChange, error)

// UpdateCatalog makes a change that a backend has caused. It raises only the CatalogsRevision.
func (s *Store) UpdateCatalog(ctx context.Context, server string, edit CatalogEdit) error {
	defer s.revision.changes.Add(1) // so that this process sees it at once
	return s.engine.write(ctx, func(c *conn) error { return editCatalog(c, server, edit) })
}

// ReviewCatalog makes a change that an operator has asked for. It raises the Revision too.
func (s *Store) ReviewCatalog(ctx context.Context, server string, edit CatalogEdit) error {
	return s.change(ctx, func(c *conn) error { return editCatalog(c, server, edit) })
}

func editCatalog(c *conn, server string, edit CatalogEdit) error {
	err := c.exec(`INSERT INTO catalogs (server, version, doc) VALUES ($1, 0, '') ON CONFLICT DO NOTHING`, server)
	if err != nil {
		return err
	}
	locked, err := queryOne(c, scanCatalog, selectCatalog+c.forUpdate, server)
	if err != nil {
		return err
	}
	change, err := edit(locked.Doc)
	if err != nil || change == nil {
		return err
	}
	err = c.exec(`UPDATE catalogs SET version = version + 1, doc = $2 WHERE server = $1`, server, change.Doc)
	if err != nil {
		return err
	}
	if err := changeDefinitions(c, server, change); err != nil {
		return err
	}
	return changeWithheldTools(c, server, change)
}

// rowsPerStatement keeps a list of thousands of tools within the timeout, and a statement within the engines' limits.
const rowsPerStatement = 100

// insertRows runs an INSERT, whose VALUES are written as %s, for all of rows.
func insertRows(c *conn, statement string, rows [][]any) error {
	for chunk := range slices.Chunk(rows, rowsPerStatement) {
		var args []any
		var tuples []string
		for _, row := range chunk {
			tuples = append(tuples, "("+placeholdersAfter(len(args), len(row))+")")
			args = append(args, row...)
		}
		if err := c.exec(fmt.Sprintf(statement, strings.Join(tuples, ", ")), args...); err != nil {
			return err
		}
	}
	return nil
}

// placeholdersAfter returns count placeholders, for the arguments that follow the first few.
func placeholdersAfter(few, count int) string {
	placeholders := make([]string, count)
	for i := range placeholders {
		placeholders[i] = fmt.Sprint("$", few+i+1)
	}
	return strings.Join(placeholders, ", ")
}

// whereDigests returns the clause that picks some of a server's definitions, and its arguments.
func whereDigests(server string, digests []string) (clause string, args []any) {
	args = []any{server}
	for _, digest := range digests {
		args = append(args, digest)
	}
	return ` WHERE server = $1 AND digest IN (` + placeholdersAfter(1, len(digests)) + `)`, args
}

func changeDefinitions(c *conn, server string, change *CatalogChange) error {
	for chunk := range slices.Chunk(change.Drop, rowsPerStatement) {
		where, args := whereDigests(server, chunk)
		if err := c.exec(`DELETE FROM tool_definitions`+where, args...); err != nil {
			return err
		}
	}
	var rows [][]any
	for digest, definition := range change.Add {
		rows = append(rows, []any{server, digest, definition})
	}
	const insert = `INSERT INTO tool_definitions (server, digest, definition) VALUES %s ON CONFLICT DO NOTHING`
	return insertRows(c, insert, rows)
}

func changeWithheldTools(c *conn, server string, change *CatalogChange) error {
	for _, w := range change.Release {
		err := c.exec(`DELETE FROM withheld_tools WHERE server = $1 AND tool = $2
			AND ($3 = '' OR account = $3) AND ($4 = '' OR digest = $4)`, server, w.Tool, w.Account, w.Digest)
		if err != nil {
			return err
		}
	}
	expiry := millis(time.Now().Add(withheldFor))
	var rows [][]any
	for _, w := range change.Withhold {
		id := strings.Join([]string{w.Account, w.Tool, server}, " ")
		rows = append(rows, []any{id, server, w.Account, w.Tool, w.Digest, expiry})
	}
	return insertRows(c, `INSERT INTO withheld_tools (id, server, account, tool, digest, expires_at) VALUES %s
		ON CONFLICT (id) DO UPDATE SET digest = excluded.digest, expires_at = excluded.expires_at`, rows)
}

func scanPair(r *sql.Rows) (pair [2]string, err error) {
	err = r.Scan(&pair[0], &pair[1])
	return pair, err
}

// ToolDefinitions returns those of a server's definitions that have these digests, by their digests.
func (s *Store) ToolDefinitions(ctx context.Context, server string, digests []string) (map[string]string, error) {
	definitions := map[string]string{}
	for chunk := range slices.Chunk(digests, rowsPerStatement) {
		where, args := whereDigests(server, chunk)
		rows, err := list(ctx, s, scanPair, `SELECT digest, definition FROM tool_definitions`+where, args...)
		if err != nil {
			return nil, err
		}
		for _, row := range rows {
			definitions[row[0]] = row[1]
		}
	}
	return definitions, nil
}

// WithheldTools returns the Digest of each tool that is withheld from an account, by its Tool.
func (s *Store) WithheldTools(ctx context.Context, server, account string) (map[string]string, error) {
	// "+ 0" keeps the planner on the index of accounts.
	rows, err := list(ctx, s, scanPair, `SELECT tool, digest FROM withheld_tools
		WHERE server = $1 AND account = $2 AND expires_at + 0 > $3`, server, account, nowMillis())
	digests := make(map[string]string, len(rows))
	for _, row := range rows {
		digests[row[0]] = row[1]
	}
	return digests, err
}
