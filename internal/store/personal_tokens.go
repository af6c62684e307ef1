package store

import (
	"context"
	"database/sql"
	"errors"
	"strings"
)

// A personal token is a Grant with the field Personal. It has a table of its own, because it lacks either a user or a
// client. The methods in grants.go cover both tables.

// PersonalToken is what a personal token has beyond other grants. The JSON names are the stored format.
type PersonalToken struct {
	Name       string `json:"name"`
	ByOperator bool   `json:"by_operator,omitempty"` // it was made by command, and not by its user
}

// PersonalClientPrefix, followed by the grant's id, is the ClientID of a user's personal token.
// No real client can have such an id: only the https URL of a metadata document has a colon.
const PersonalClientPrefix = "personal:"

// MaxPersonalTokens is how many tokens a user may have before they cannot make another. The operator still can.
const MaxPersonalTokens = 50

// ErrTooManyTokens means that a user has MaxPersonalTokens.
var ErrTooManyTokens = errors.New("too many personal tokens")

const (
	// personalColumns stands for grantColumns.
	personalColumns      = `id, COALESCE(user_id, ''), ` + personalClientColumn + `, 0, 0, expires_at, doc`
	personalClientColumn = `COALESCE(client_id, '` + PersonalClientPrefix + `' || id)`
	selectPersonal       = `SELECT ` + personalColumns + ` FROM personal_tokens`
)

// PersonalGrantOf returns the id of the personal token that a ClientID stands for, if it stands for one.
func PersonalGrantOf(clientID string) (grantID string, ok bool) {
	return strings.CutPrefix(clientID, PersonalClientPrefix)
}

// StandInClient returns what takes the place of the client of a user's personal token. It has no row.
func (g *Grant) StandInClient() *Client {
	return &Client{ID: g.ClientID, Source: SourceOperator, Name: "Personal token: " + g.Personal.Name}
}

// nullIfEmpty returns text as a column that refers to another table holds it.
func nullIfEmpty(text string) sql.NullString { return sql.NullString{String: text, Valid: text != ""} }

// AddPersonalToken stores g, whose token has this hash. For a user's token it sets g.ClientID.
// Unless awaitsServer is empty, it names the token's server, whose URL BindPersonalTokens is to fill in.
// It returns ErrNotFound if the user or the client is gone, and may return ErrTooManyTokens.
func (s *Store) AddPersonalToken(ctx context.Context, g *Grant, hash, awaitsServer string) error {
	machineID := g.ClientID
	if g.UserID != "" {
		machineID = ""
		g.ClientID = PersonalClientPrefix + g.ID
	}
	return s.engine.write(ctx, func(c *conn) error {
		if err := lockHolder(c, g); err != nil {
			return err
		}
		if !g.Personal.ByOperator {
			if err := checkRoomForToken(c, g.UserID); err != nil {
				return err
			}
		}
		return c.exec(`INSERT INTO personal_tokens
			(id, hash, user_id, client_id, awaits_server, search, doc, expires_at)
			VALUES ($1, $2, $3, $4, $5, $6, $7, $8)`,
			g.ID, hash, nullIfEmpty(g.UserID), nullIfEmpty(machineID), awaitsServer,
			searchText(g.ClientID, g.Personal.Name), doc{g}, millis(g.ExpiresAt))
	})
}

// lockHolder makes the additions for one user or machine client take turns, and keeps it from being deleted meanwhile.
func lockHolder(c *conn, g *Grant) error {
	if g.UserID == "" {
		return lockRow(c, "clients", g.ClientID, c.forUpdate)
	}
	return lockRow(c, "users", g.UserID, c.forUpdate)
}

// lockRow takes one of c's locks on a row, or returns ErrNotFound.
func lockRow(c *conn, table, id, lock string) error {
	_, err := queryOne(c, scanValue[string], `SELECT id FROM `+table+` WHERE id = $1`+lock, id)
	return err
}

func checkRoomForToken(c *conn, userID string) error {
	const query = `SELECT COUNT(*) FROM personal_tokens WHERE user_id = $1 AND expires_at > $2`
	count, err := queryOne(c, scanValue[int], query, userID, nowMillis())
	if err == nil && count >= MaxPersonalTokens {
		return ErrTooManyTokens
	}
	return err
}

// PersonalToken finds, by the hash of its token, a personal token that is neither revoked nor expired.
func (s *Store) PersonalToken(ctx context.Context, hash string) (*Grant, error) {
	return get(ctx, s, scanGrant, selectPersonal+` WHERE hash = $1 AND expires_at > $2`, hash, nowMillis())
}

// BindPersonalTokens gives each token that awaits one of these servers that server's URL. resources has the URLs by
// name. A token can be made before the first start, whose flags may still change every URL.
func (s *Store) BindPersonalTokens(ctx context.Context, resources map[string]string) error {
	const query = `SELECT DISTINCT awaits_server FROM personal_tokens WHERE awaits_server <> ''`
	awaited, err := list(ctx, s, scanValue[string], query)
	if err != nil {
		return err
	}
	for _, name := range awaited {
		if resources[name] == "" {
			continue
		}
		err := s.change(ctx, func(c *conn) error { return bindPersonalTokens(c, name, resources[name]) })
		if err != nil {
			return err
		}
	}
	return nil
}

func bindPersonalTokens(c *conn, server, resource string) error {
	waiting, err := queryAll(c, scanGrant, selectPersonal+` WHERE awaits_server = $1`+c.forUpdate, server)
	if err != nil {
		return err
	}
	for _, g := range waiting {
		g.Access[0].Resource = resource
		for i := range g.Members {
			g.Members[i].Merge = resource
		}
		err := c.exec(`UPDATE personal_tokens SET awaits_server = '', doc = $2 WHERE id = $1`, g.ID, doc{g})
		if err != nil {
			return err
		}
	}
	return nil
}
