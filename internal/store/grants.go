package store

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"time"
)

// Grant is one login with the family of its refresh tokens, or one personal token. It is the unit of
// revocation. A revoked grant is deleted. The JSON names are the stored format.
type Grant struct {
	ID           string    `json:"-"`
	UserID       string    `json:"-"` // empty for a machine client's personal token
	ClientID     string    `json:"-"`
	UsedAt       time.Time `json:"-"`
	RefreshUntil time.Time `json:"-"`
	ExpiresAt    time.Time `json:"-"` // when its last token of either kind has expired

	RedirectURI string `json:"redirect_uri,omitempty"`
	Authorization
	CreatedAt time.Time `json:"created_at"`
	StepUp    *StepUp   `json:"step_up,omitempty"`
	CalledAt  time.Time `json:"called_at,omitzero"` // its latest tool call, to the minute
	Asserted  bool      `json:"asserted,omitempty"` // an identity assertion took the place of consent

	BoundLater bool `json:"bound_later,omitempty"` // it began without a DPoPKey, and got one at a refresh

	Personal *PersonalToken `json:"personal,omitempty"` // nil for a login
}

// LastUse returns when g last got a token or called a tool.
func (g *Grant) LastUse() time.Time {
	if g.CalledAt.After(g.UsedAt) {
		return g.CalledAt
	}
	return g.UsedAt
}

// StepUp is the latest step-up challenge to one of a grant's tokens.
type StepUp struct {
	Scope string    `json:"scope"`
	At    time.Time `json:"at"`
	Again bool      `json:"again,omitempty"` // the client has tried a refresh
}

const (
	grantColumns = `id, user_id, client_id, used_at, refresh_until, expires_at, doc`
	selectGrant  = `SELECT ` + grantColumns + ` FROM grants`
)

// fields returns where grantColumns are scanned to.
func (g *Grant) fields() []any {
	return []any{
		&g.ID, &g.UserID, &g.ClientID,
		timeColumn{&g.UsedAt}, timeColumn{&g.RefreshUntil}, timeColumn{&g.ExpiresAt},
		doc{g},
	}
}

func scanGrant(r *sql.Rows) (*Grant, error) {
	g := new(Grant)
	return g, r.Scan(g.fields()...)
}

// insertGrant stores g, and its first refresh token unless that is nil.
func insertGrant(c *conn, g *Grant, first *RefreshToken) error {
	err := c.exec(`INSERT INTO grants (`+grantColumns+`) VALUES ($1, $2, $3, $4, $5, $6, $7)`,
		g.ID, g.UserID, g.ClientID, millis(g.UsedAt), millis(g.RefreshUntil), millis(g.ExpiresAt), doc{g})
	if err != nil || first == nil {
		return err
	}
	return insertRefreshToken(c, first)
}

// selectFromBoth returns the query for the logins and the personal tokens that match a WHERE clause.
func selectFromBoth(where string) string {
	return selectGrant + where + ` UNION ALL ` + selectPersonal + where
}

// Grant finds a grant that is neither revoked nor expired.
func (s *Store) Grant(ctx context.Context, id string) (*Grant, error) {
	return get(ctx, s, scanGrant, selectFromBoth(` WHERE id = $1 AND expires_at > $2`), id, nowMillis())
}

// UpdateGrant applies edit atomically. It must take no right away: caches do not learn of it.
func (s *Store) UpdateGrant(ctx context.Context, id string, edit func(*Grant)) error {
	return s.engine.write(ctx, func(c *conn) error {
		table := "grants"
		g, err := queryOne(c, scanGrant, selectGrant+` WHERE id = $1`+c.forUpdate, id)
		if errors.Is(err, ErrNotFound) {
			table = "personal_tokens"
			g, err = queryOne(c, scanGrant, selectPersonal+` WHERE id = $1`+c.forUpdate, id)
		}
		if err != nil {
			return err
		}
		edit(g)
		return c.exec(`UPDATE `+table+` SET doc = $2 WHERE id = $1`, id, doc{g})
	})
}

// GrantFilter selects the grants that match all of its fields that are set.
type GrantFilter struct{ ID, UserID, ClientID string }

func (g GrantFilter) filter() *filter {
	f := new(filter)
	f.andIfSet(`id = ?`, g.ID)
	f.andIfSet(`user_id = ?`, g.UserID)
	f.andIfSet(`client_id = ?`, g.ClientID)
	return f
}

// Grants lists the grants that have not expired, newest first. The id is the page's key.
func (s *Store) Grants(ctx context.Context, which GrantFilter, p Page) ([]*Grant, error) {
	f := which.filter()
	f.and(`expires_at + 0 > ?`, nowMillis()) // "+ 0" keeps the planner on the index that gives the order
	f.andIfSet(`id < ?`, p.After)
	if p.Search != "" {
		f.and(`(user_id IN (SELECT id FROM users WHERE search LIKE ? ESCAPE '\')
			OR client_id IN (SELECT id FROM clients WHERE search LIKE ? ESCAPE '\')
			OR id IN (SELECT id FROM personal_tokens WHERE search LIKE ? ESCAPE '\'))`, p.pattern())
	}
	// Each table gives a page by its own index, and the newest of the two pages make the result.
	clause, args := f.pageClause(`id DESC`, p)
	query := fmt.Sprintf(`SELECT * FROM (%s) AS logins UNION ALL SELECT * FROM (%s) AS tokens
		ORDER BY id DESC LIMIT $%d`, selectGrant+clause, selectPersonal+clause, len(args))
	return list(ctx, s, scanGrant, query, args...)
}

// RevokeGrants deletes the grants that match, with their refresh tokens, and
// returns them. Codes that would become such grants are deleted too. Naming
// only a client also ends the tokens with which it acts for itself.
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
		onlyClient := which.ID == "" && which.UserID == ""
		if onlyClient {
			if err := renewEpoch(c, which.ClientID); err != nil {
				return false, err
			}
		}
		revoked, err = deleteGrants(c, f)
		// Caches need not learn of an attempt to revoke one grant that does not exist.
		return which.ID == "" || len(revoked) > 0, err
	})
	return revoked, err
}

// deleteGrants deletes the logins and the personal tokens that match, and returns them.
func deleteGrants(c *conn, f *filter) ([]*Grant, error) {
	logins, err := queryAll(c, scanGrant, `DELETE FROM grants`+f.where()+` RETURNING `+grantColumns, f.args...)
	if err != nil {
		return nil, err
	}
	tokens, err := queryAll(c, scanGrant,
		`DELETE FROM personal_tokens`+f.where()+` RETURNING `+personalColumns, f.args...)
	return append(logins, tokens...), err
}

// renewEpoch revokes the tokens with which a client acts for itself. An unknown client is no error.
func renewEpoch(c *conn, clientID string) error {
	err := updateClient(c, clientID, func(client *Client) error {
		client.Epoch = NewEpoch()
		return nil
	})
	if errors.Is(err, ErrNotFound) {
		return nil
	}
	return err
}

// lockUserAndClient keeps g's user and client from being deleted until the transaction ends.
// A deletion also locks their rows before any other, so the two cannot deadlock.
func lockUserAndClient(c *conn, g *Grant) error {
	query := `SELECT 1 FROM users, clients WHERE users.id = $1 AND clients.id = $2` + c.forKeyShare
	_, err := queryAll(c, scanValue[int], query, g.UserID, g.ClientID)
	return err
}

// AddGrant creates a grant that has neither a code nor a refresh token.
func (s *Store) AddGrant(ctx context.Context, g *Grant) error {
	return s.engine.write(ctx, func(c *conn) error {
		if err := lockUserAndClient(c, g); err != nil {
			return err
		}
		return insertGrant(c, g, nil)
	})
}
