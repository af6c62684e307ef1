package store

import (
	"context"
	"database/sql"
	"fmt"
	"slices"
)

// UsersNamed returns those of the users with these names who exist, in no order.
func (s *Store) UsersNamed(ctx context.Context, names []string) ([]*User, error) {
	return listIn(ctx, s, scanUser, selectUser+` WHERE name IN (%s)`, names)
}

// ClientsWithIDs returns those of the clients with these ids that are stored, in no order.
func (s *Store) ClientsWithIDs(ctx context.Context, ids []string) ([]*Client, error) {
	return listIn(ctx, s, scanClient, selectClient+` WHERE id IN (%s)`, ids)
}

// PersonalTokensWithIDs returns those of the personal tokens with these ids that are stored, in no order.
func (s *Store) PersonalTokensWithIDs(ctx context.Context, ids []string) ([]*Grant, error) {
	return listIn(ctx, s, scanGrant, selectPersonal+` WHERE id IN (%s)`, ids)
}

// PersonalTokensOfUsers lists the personal tokens that have a user and have not expired. The id is the page's key.
func (s *Store) PersonalTokensOfUsers(ctx context.Context, p Page) ([]*Grant, error) {
	return list(ctx, s, scanGrant, selectPersonal+` WHERE id > $1 AND search LIKE $2 ESCAPE '\'
		AND user_id IS NOT NULL AND expires_at > $3 ORDER BY id LIMIT $4`, p.After, p.pattern(), nowMillis(), p.limit())
}

// ClientUser is a user who has a grant for a client.
type ClientUser struct {
	ClientID string
	User     User
	Total    int // how many users that client has
}

func scanClientUser(r *sql.Rows) (c ClientUser, err error) {
	err = r.Scan(&c.ClientID, &c.Total, &c.User.ID, &c.User.Name, doc{&c.User})
	return c, err
}

// ClientUsers returns at most limit users of each of these clients: those with the oldest grants, in that order.
func (s *Store) ClientUsers(ctx context.Context, clientIDs []string, limit int) ([]ClientUser, error) {
	// "+ 0" keeps the planner on the index of the clients.
	const query = `SELECT ranked.client_id, ranked.total, users.id, users.name, users.doc
		FROM (
			SELECT client_id, user_id,
				ROW_NUMBER() OVER (PARTITION BY client_id ORDER BY MIN(id)) AS place,
				COUNT(*) OVER (PARTITION BY client_id) AS total
			FROM grants WHERE expires_at + 0 > $1 AND client_id IN (%s) GROUP BY client_id, user_id
		) AS ranked JOIN users ON users.id = ranked.user_id
		WHERE ranked.place <= $2 ORDER BY ranked.place`
	return listIn(ctx, s, scanClientUser, query, clientIDs, nowMillis(), limit)
}

// listIn is list for a query in which %s stands for values, as a list after IN. It may take several queries.
func listIn[T any](
	ctx context.Context, s *Store, scan scanner[T], query string, values []string, args ...any,
) ([]T, error) {
	const valuesPerQuery = 64 // SQLite keeps a prepared statement for each length
	// One value that is not storable would make its whole query match nothing.
	values = slices.DeleteFunc(slices.Clone(values), func(value string) bool { return !storable([]any{value}) })
	slices.Sort(values)
	var found []T
	for chunk := range slices.Chunk(slices.Compact(values), valuesPerQuery) {
		placeholders, allArgs := inList(args, chunk)
		rows, err := list(ctx, s, scan, fmt.Sprintf(query, placeholders), allArgs...)
		if err != nil {
			return nil, err
		}
		found = append(found, rows...)
	}
	return found, nil
}
