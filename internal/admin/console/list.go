package console

import (
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/web"
)

// pageSize is how many rows of a list are shown at a time.
const pageSize = 50

// listPart returns the part of a list that the query asks for: q is the search, and after the key of the last row seen.
// It asks for one row more than is shown, which tells whether there is a next page.
func (v *visit) listPart() operator.Page {
	return operator.Page{Search: v.param("q"), After: v.query.Get("after"), Limit: pageSize + 1}
}

// searchForm returns a list's search box. A search keeps the parameters named in keep.
func (v *visit) searchForm(label string, keep ...string) *web.Form {
	box := web.Field{Name: "q", Label: label, Type: "search", Value: v.param("q")}
	return &web.Form{Action: v.path, Submit: "Search", Fields: append(v.hiddenFields(keep...), box)}
}

// list says how rows of one type are shown.
type list[T any] struct {
	columns []string
	empty   string             // what is said in place of a list without rows
	key     func(T) string     // what the rows are sorted by
	cells   func(T) []web.Cell // one for each column
}

// table shows the rows that were found for v.listPart, with links to the first page and the next.
func (l list[T]) table(v *visit, rows []T) *web.Table {
	table := &web.Table{Columns: l.columns, Empty: l.empty}
	part := v.listPart()
	if part.Search != "" {
		table.Empty = "Nothing matches this search."
	}
	if part.After != "" {
		table.First = v.pageURLWith("after", "")
		table.Empty = "There is nothing more."
	}
	if len(rows) > pageSize {
		rows = rows[:pageSize]
		table.Next = v.pageURLWith("after", l.key(rows[pageSize-1]))
	}
	for _, row := range rows {
		table.Rows = append(table.Rows, l.cells(row))
	}
	return table
}

// tableFromAll is table for a list that is in memory as a whole. It searches and sorts the rows by their keys.
func (l list[T]) tableFromAll(v *visit, all []T) *web.Table {
	part := v.listPart()
	search := strings.ToLower(part.Search)
	var rows []T
	for _, row := range all {
		key := l.key(row)
		if key > part.After && strings.Contains(strings.ToLower(key), search) {
			rows = append(rows, row)
		}
	}
	slices.SortFunc(rows, func(a, b T) int { return strings.Compare(l.key(a), l.key(b)) })
	return l.table(v, rows)
}
