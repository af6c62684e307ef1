package store

import (
	"context"
	"database/sql"
	"errors"
	"time"
)

// Grant is one login: the family of its refresh tokens, and the unit of
// revocation. A revoked grant is deleted. The JSON names are the stored format.
type Grant struct {
	ID           string    `json:"-"`
	UserID       string    `json:"-"`
	ClientID     string    `json:"-"`
	UsedAt       time.Time `json:"-"`
	RefreshUntil time.Time `json:"-"`
	ExpiresAt    time.Time `json:"-"` // when its last token of either kind has expired

	RedirectURI string `json:"redirect_uri,omitempty"`
	Authorization
	CreatedAt time.Time `json:"created_at"`
	StepUp    *StepUp   `json:"step_up,omitempty"`
	CalledAt  time.Time `json:"called_at,omitzero"` // its latest tool call, to the minute
}

// LastUse returns when g last got a token or called a tool.
func (g *Grant) LastUse() time.Time {
	if g.CalledAt.After(g.UsedAt) {
		return g.CalledAt
	}
	return g.UsedAt
}

// StepUp is the latest challenge to one of a grant's tokens.
type StepUp struct {
	Scope string    `json:"scope"`
	At    time.Time `json:"at"`
	Again bool      `json:"again,omitempty"` // the client has tried a refresh
}

const grantColumns = `id, user_id, client_id, used_at, refresh_until, expires_at, doc`

// fields returns where grantColumns are scanned to.
func (g *Grant) fields() []any {
	return []any{&g.ID, &g.UserID, &g.ClientID, instant{&g.UsedAt}, instant{&g.RefreshUntil}, instant{&g.ExpiresAt}, doc{g}}
}

func scanGrant(r *sql.Rows) (*Grant, error) {
	g := new(Grant)
	return g, r.Scan(g.fields()...)
}

func insertGrant(c *conn, g *Grant, first *RefreshToken) error {
	err := c.exec(`INSERT INTO grants (`+grantColumns+`) VALUES ($1, $2, $3, $4, $5, $6, $7)`,
		g.ID, g.UserID, g.ClientID, millis(g.UsedAt), millis(g.RefreshUntil), millis(g.ExpiresAt), doc{g})
	if err != nil || first == nil {
		return err
	}
	return insertRefreshToken(c, first)
}

// Grant finds a grant that is neither revoked nor expired.
func (s *Store) Grant(ctx context.Context, id string) (*Grant, error) {
	return get(ctx, s, scanGrant, `SELECT `+grantColumns+` FROM grants WHERE id = $1 AND expires_at > $2`, id, now())
}

// UpdateGrant applies edit atomically. It must take no right away: caches do not learn of it.
func (s *Store) UpdateGrant(ctx context.Context, id string, edit func(*Grant)) error {
	return s.engine.write(ctx, func(c *conn) error {
		g, err := one(c, scanGrant, `SELECT `+grantColumns+` FROM grants WHERE id = $1`+c.lock, id)
		if err != nil {
			return err
		}
		edit(g)
		return c.exec(`UPDATE grants SET doc = $2 WHERE id = $1`, id, doc{g})
	})
}

// GrantFilter selects the grants that match all of its fields that are set.
type GrantFilter struct{ ID, UserID, ClientID string }

func (g GrantFilter) filter() *filter {
	f := new(filter)
	f.andGiven(`id = ?`, g.ID)
	f.andGiven(`user_id = ?`, g.UserID)
	f.andGiven(`client_id = ?`, g.ClientID)
	return f
}

// Grants lists live grants, newest first. The id is the page's key.
func (s *Store) Grants(ctx context.Context, which GrantFilter, p Page) ([]*Grant, error) {
	f := which.filter()
	f.and(`expires_at + 0 > ?`, now()) // "+ 0" keeps the planner on the index that gives the order
	f.andGiven(`id < ?`, p.After)
	if p.Search != "" {
		f.and(`(user_id IN (SELECT id FROM users WHERE search LIKE ? ESCAPE '\')
			OR client_id IN (SELECT id FROM clients WHERE search LIKE ? ESCAPE '\'))`, p.pattern())
	}
	clause, args := f.clause(`id DESC`, p)
	return list(ctx, s, scanGrant, `SELECT `+grantColumns+` FROM grants`+clause, args...)
}

// RevokeGrants deletes the grants that match, with their refresh tokens, and
// returns them. Codes that would become such grants are deleted too. Naming
// only a client also ends the tokens that it holds for itself.
func (s *Store) RevokeGrants(ctx context.Context, which GrantFilter) (revoked []*Grant, err error) {
	if which == (GrantFilter{}) {
		return nil, errors.New("name a grant, a user or a client")
	}
	f := which.filter()
	if !storable(f.args) {
		return nil, nil
	}
	err = s.changeIf(ctx, func(c *conn) (bool, error) {
		if which.ID == "" {
			if err := c.exec(`DELETE FROM codes`+f.where(), f.args...); err != nil {
				return false, err
			}
		}
		if which == (GrantFilter{ClientID: which.ClientID}) {
			err := updateClient(c, which.ClientID, func(v *Client) error { v.Epoch = NewEpoch(); return nil })
			if err != nil && !errors.Is(err, ErrNotFound) {
				return false, err
			}
		}
		revoked, err = all(c, scanGrant, `DELETE FROM grants`+f.where()+` RETURNING `+grantColumns, f.args...)
		return which.ID == "" || len(revoked) > 0, err
	})
	return revoked, err
}
