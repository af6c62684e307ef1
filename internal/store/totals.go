package store

import (
	"context"
	"database/sql"
)

// Totals are the sizes of the lists.
type Totals struct{ Users, Clients, Grants int64 }

func scanTotals(r *sql.Rows) (t Totals, err error) {
	err = r.Scan(&t.Users, &t.Clients, &t.Grants)
	return t, err
}

// Totals counts what has not expired.
func (s *Store) Totals(ctx context.Context) (Totals, error) {
	return get(ctx, s, scanTotals, `SELECT (SELECT COUNT(*) FROM users),
		(SELECT COUNT(*) FROM clients) - (SELECT COUNT(*) FROM clients WHERE expires_at > 0 AND expires_at <= $1),
		(SELECT COUNT(*) FROM grants) - (SELECT COUNT(*) FROM grants WHERE expires_at <= $1)
			+ (SELECT COUNT(*) FROM personal_tokens WHERE expires_at > $1)`, nowMillis())
}
