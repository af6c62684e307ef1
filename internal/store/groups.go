package store

import (
	"context"
	"database/sql"
	"encoding/json"
	"slices"
)

// Groups returns how many users each group has. A group exists only as a name in its users' rows.
func (s *Store) Groups(ctx context.Context) (map[string]int, error) {
	members := map[string]int{}
	// This scanner counts and returns nothing, so that the users need not all be in memory.
	count := func(r *sql.Rows) (struct{}, error) {
		var user struct {
			Groups []string `json:"groups"`
		}
		err := r.Scan(doc{&user})
		for _, group := range user.Groups {
			members[group]++
		}
		return struct{}{}, err
	}
	_, err := list(ctx, s, count, `SELECT doc FROM users WHERE doc LIKE '%"groups":%'`)
	return members, err
}

// Members is Users for one group.
func (s *Store) Members(ctx context.Context, group string, p Page) (members []*User, err error) {
	// The query finds the users whose doc has the group's name anywhere, so each candidate is checked here.
	const query = selectUser + ` WHERE name > $1 AND search LIKE $2 ESCAPE '\' AND doc LIKE $3 ESCAPE '\'
		ORDER BY name LIMIT $4`
	quoted, _ := json.Marshal(group) // a string always encodes
	after := p.After
	for len(members) < p.limit() {
		candidates, err := list(ctx, s, scanUser, query, after, p.pattern(), likeContaining(string(quoted)), p.limit())
		if err != nil {
			return nil, err
		}
		for _, u := range candidates {
			after = u.Name
			if slices.Contains(u.Groups, group) {
				members = append(members, u)
			}
		}
		if len(candidates) < p.limit() {
			break
		}
	}
	return members[:min(len(members), p.limit())], nil
}
