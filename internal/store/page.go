package store

import (
	"fmt"
	"strings"
)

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

// pattern returns the argument for LIKE … ESCAPE '\' against a search column.
func (p Page) pattern() string { return likeContaining(strings.ToLower(p.Search)) }

var likeEscaper = strings.NewReplacer(`\`, `\\`, `%`, `\%`, `_`, `\_`)

// likeContaining returns the argument for LIKE … ESCAPE '\' that finds text anywhere in a column.
func likeContaining(text string) string { return "%" + likeEscaper.Replace(text) + "%" }

// searchText returns the value of a row's search column. It drops NUL, which PostgreSQL cannot store.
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
	placeholder := fmt.Sprint("$", len(f.args))
	f.conditions = append(f.conditions, strings.ReplaceAll(condition, "?", placeholder))
}

// andIfSet adds condition unless arg is empty.
func (f *filter) andIfSet(condition, arg string) {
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

// pageClause returns the end of a query for one page, and the query's arguments.
func (f *filter) pageClause(order string, p Page) (clause string, args []any) {
	args = append(f.args, p.limit())
	clause = fmt.Sprintf("%s ORDER BY %s LIMIT $%d", f.where(), order, len(args))
	return clause, args
}
