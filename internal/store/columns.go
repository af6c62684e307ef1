package store

import (
	"database/sql"
	"database/sql/driver"
	"encoding/json"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"
)

// millis is a time as a column holds it.
func millis(t time.Time) int64 {
	if t.IsZero() {
		return 0
	}
	return t.UnixMilli()
}

func now() int64 { return time.Now().UnixMilli() }

// instant scans a column that millis wrote.
type instant struct{ t *time.Time }

func (i instant) Scan(src any) error {
	n, ok := src.(int64)
	if !ok {
		return fmt.Errorf("a time column holds %T", src)
	}
	if *i.t = (time.Time{}); n != 0 {
		*i.t = time.UnixMilli(n).UTC()
	}
	return nil
}

// doc reads and writes a JSON column.
type doc struct{ v any }

func (d doc) Value() (driver.Value, error) {
	b, err := json.Marshal(d.v)
	return string(b), err
}

func (d doc) Scan(src any) error {
	s, ok := src.(string)
	if !ok {
		return fmt.Errorf("a doc column holds %T", src)
	}
	return json.Unmarshal([]byte(s), d.v)
}

func scanValue[T any](r *sql.Rows) (v T, err error) {
	err = r.Scan(&v)
	return v, err
}

// storable reports whether every string could be in a text column. One that
// could not matches no row, where PostgreSQL would answer with an error.
func storable(args []any) bool {
	for _, a := range args {
		if s, ok := a.(string); ok && (!utf8.ValidString(s) || strings.ContainsRune(s, 0)) {
			return false
		}
	}
	return true
}

// Page selects part of a list.
type Page struct {
	Search string // any part of a name, in any letter case
	After  string // the key of the previous page's last row
	Limit  int    // zero means 1,000
}

func (p Page) limit() int {
	if p.Limit <= 0 {
		return 1000
	}
	return p.Limit
}

var likeEscaper = strings.NewReplacer(`\`, `\\`, `%`, `\%`, `_`, `\_`)

// pattern is the argument for LIKE … ESCAPE '\' against a searchText column.
func (p Page) pattern() string { return "%" + likeEscaper.Replace(strings.ToLower(p.Search)) + "%" }

func searchText(parts ...string) string {
	return strings.ReplaceAll(strings.ToLower(strings.Join(parts, " ")), "\x00", "")
}

// filter builds a WHERE clause from the conditions that apply.
type filter struct {
	conditions []string
	args       []any
}

// and adds condition, in which each ? stands for arg.
func (f *filter) and(condition string, arg any) {
	f.args = append(f.args, arg)
	f.conditions = append(f.conditions, strings.ReplaceAll(condition, "?", fmt.Sprint("$", len(f.args))))
}

// andGiven is and, unless arg is empty.
func (f *filter) andGiven(condition, arg string) {
	if arg != "" {
		f.and(condition, arg)
	}
}

func (f *filter) where() string {
	if len(f.conditions) == 0 {
		return ""
	}
	return " WHERE " + strings.Join(f.conditions, " AND ")
}

// clause returns the end of a query for one page, and the query's arguments.
func (f *filter) clause(order string, p Page) (string, []any) {
	return fmt.Sprintf("%s ORDER BY %s LIMIT $%d", f.where(), order, len(f.args)+1), append(f.args, p.limit())
}
