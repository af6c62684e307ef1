package store

import (
	"context"
	"slices"
)

// UsersNamed returns those of the users with these names who exist, in no order.
func (s *Store) UsersNamed(ctx context.Context, names []string) ([]*User, error) {
	return listIn(ctx, s, scanUser, selectUser+` WHERE name`, names)
}

// ClientsWithIDs returns those of the clients with these ids that are stored, in no order.
func (s *Store) ClientsWithIDs(ctx context.Context, ids []string) ([]*Client, error) {
	return listIn(ctx, s, scanClient, selectClient+` WHERE id`, ids)
}

// PersonalTokensWithIDs returns those of the personal tokens with these ids that are stored, in no order.
func (s *Store) PersonalTokensWithIDs(ctx context.Context, ids []string) ([]*Grant, error) {
	return listIn(ctx, s, scanGrant, selectPersonal+` WHERE id`, ids)
}

// listIn runs query, which ends in a column, for the rows that have one of values there.
func listIn[T any](ctx context.Context, s *Store, scan scanner[T], query string, values []string) ([]T, error) {
	const valuesPerQuery = 64 // SQLite keeps a prepared statement for each length
	// One value that is not storable would make its whole query match nothing.
	values = slices.DeleteFunc(slices.Clone(values), func(value string) bool { return !storable([]any{value}) })
	slices.Sort(values)
	var found []T
	for chunk := range slices.Chunk(slices.Compact(values), valuesPerQuery) {
		placeholders, args := inList(nil, chunk)
		rows, err := list(ctx, s, scan, query+` IN (`+placeholders+`)`, args...)
		if err != nil {
			return nil, err
		}
		found = append(found, rows...)
	}
	return found, nil
}
