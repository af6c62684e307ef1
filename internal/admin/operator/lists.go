package operator

import (
	"context"

	"github.com/usher-mcp/usher/internal/store"
)

// Page selects part of a list.
type Page = store.Page

// All gathers every page of a list. key gives a row's Page.After.
func All[T any](ctx context.Context, list func(context.Context, Page) ([]T, error), key func(T) string) ([]T, error) {
	rows := []T{}
	var page Page
	for {
		more, err := list(ctx, page)
		if err != nil || len(more) == 0 {
			return rows, err
		}
		rows = append(rows, more...)
		page.After = key(more[len(more)-1])
	}
}

// convert applies f to each row. It never returns nil.
func convert[From, To any](rows []From, f func(From) To) []To {
	converted := make([]To, len(rows))
	for i, row := range rows {
		converted[i] = f(row)
	}
	return converted
}

// orEmpty returns a copy of list that is never nil, which keeps null out of JSON reports.
func orEmpty(list []string) []string { return append([]string{}, list...) }
