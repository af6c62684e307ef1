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
	_, err := list(ctx, s, func(r *sql.Rows) (struct{}, error) {
		var u struct {
			Groups []string `json:"groups"`
		}
		err := r.Scan(doc{&u})
		for _, g := range u.Groups {
			members[g]++
		}
		return struct{}{}, err
	}, `SELECT doc FROM users WHERE doc LIKE '%"groups":%'`)
	return members, err
}

// Members is Users for one group.
func (s *Store) Members(ctx context.Context, group string, p Page) (members []*User, err error) {
	quoted, _ := json.Marshal(group) // a string
	for len(members) < p.limit() {
		likely, err := list(ctx, s, scanUser, selectUser+` WHERE name > $1 AND search LIKE $2 ESCAPE '\' AND doc LIKE $3 ESCAPE '\' ORDER BY name LIMIT $4`,
			p.After, p.pattern(), "%"+likeEscaper.Replace(string(quoted))+"%", p.limit())
		if err != nil {
			return nil, err
		}
		for _, u := range likely {
			if p.After = u.Name; slices.Contains(u.Groups, group) {
				members = append(members, u)
			}
		}
		if len(likely) < p.limit() {
			break
		}
	}
	return members[:min(len(members), p.limit())], nil
}
