package console

import (
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/web"
)

const pageSize = 50

// page asks for one row more than is shown, which tells whether there is a next page.
func (v *visit) page() operator.Page {
	return operator.Page{Search: v.asked("q"), After: v.query.Get("after"), Limit: pageSize + 1}
}

// search returns a list's search box. It keeps the parameters named.
func (v *visit) search(label string, keep ...string) *web.Form {
	return &web.Form{Action: v.path, Submit: "Search", Fields: append(v.kept(keep...), web.Field{Name: "q", Label: label, Type: "search", Value: v.asked("q")})}
}

func (v *visit) kept(names ...string) (fields []web.Field) {
	for _, name := range names {
		if value := v.query.Get(name); value != "" {
			fields = append(fields, web.Field{Name: name, Type: "hidden", Value: value})
		}
	}
	return fields
}

// list is how rows of one type are shown.
type list[T any] struct {
	columns []string
	empty   string
	key     func(T) string
	cells   func(T) []web.Cell
}

// table shows the rows that were found for v.page.
func (l list[T]) table(v *visit, rows []T) *web.Table {
	t := &web.Table{Columns: l.columns, Empty: l.empty}
	if v.asked("q") != "" {
		t.Empty = "Nothing matches this search."
	}
	if v.query.Get("after") != "" {
		t.First, t.Empty = v.with("after", ""), "There is nothing more."
	}
	if len(rows) > pageSize {
		rows = rows[:pageSize]
		t.Next = v.with("after", l.key(rows[pageSize-1]))
	}
	for _, row := range rows {
		t.Rows = append(t.Rows, l.cells(row))
	}
	return t
}

// within is table for a whole list that is in memory. It searches the keys.
func (l list[T]) within(v *visit, all []T) *web.Table {
	p := v.page()
	rows := slices.DeleteFunc(slices.Clone(all), func(row T) bool {
		return l.key(row) <= p.After || !strings.Contains(strings.ToLower(l.key(row)), strings.ToLower(p.Search))
	})
	slices.SortFunc(rows, func(a, b T) int { return strings.Compare(l.key(a), l.key(b)) })
	return l.table(v, rows)
}
