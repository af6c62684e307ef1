package operator

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/grants"
	"github.com/usher-mcp/usher/internal/identity/names"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

// Grant is a grant as reports show one.
type Grant struct {
	ID         string          `json:"id"`
	User       string          `json:"user"`
	ClientID   string          `json:"client_id"`
	ClientName string          `json:"client_name"`
	Access     []policy.Access `json:"access"`
	LeftOut    []string        `json:"left_out,omitempty"` // members of a merge, by the names that they had at consent
	CreatedAt  time.Time       `json:"created_at"`
	UsedAt     time.Time       `json:"used_at"` // when it last got a token or called a tool
	ExpiresAt  time.Time       `json:"expires_at"`

	names.Aliases
	ClientSelfDeclared bool `json:"client_self_declared,omitempty"`

	UserNames   names.User   `json:"-"` // of the Holder
	ClientNames names.Client `json:"-"`

	// A personal token lacks either a user or a real client.
	Personal bool   `json:"personal,omitempty"`
	Name     string `json:"name,omitempty"`   // the token's
	Unused   bool   `json:"unused,omitempty"` // nothing has used the token yet, so UsedAt is when it was made

	stored *store.Grant
	client *store.Client
}

// StoredClient returns the grant's client as the store has it, or nil if it has none or that is gone.
func (g Grant) StoredClient() *store.Client { return g.client }

// Stored returns the grant as the store has it.
func (g Grant) Stored() *store.Grant { return g.stored }

// Holder returns the name of the grant's user, or client:ID for a machine client's personal token.
func (g Grant) Holder() string {
	if g.stored.UserID == "" {
		return grants.MachinePrefix + g.ClientID
	}
	return g.User
}

// grantOf returns the report of g. user and client are nil if it has none, or if they are gone.
func grantOf(g *store.Grant, user *store.User, client *store.Client) Grant {
	report := Grant{
		ID:        g.ID,
		ClientID:  g.ClientID,
		Access:    g.Access,
		CreatedAt: g.CreatedAt,
		UsedAt:    g.LastUse(),
		ExpiresAt: g.ExpiresAt,
		LeftOut:   g.LeftOut(),
		stored:    g,
		client:    client,

		ClientNames: names.Client{ID: g.ClientID},
	}
	report.UserNames.Name = report.Holder()
	if user != nil {
		report.User = user.Name
		report.UserNames = names.OfUser(user)
		report.Aliases = report.UserNames.Aliases()
	}
	if client != nil {
		report.ClientName = client.Name
		report.ClientNames = names.OfClient(client)
	}
	if g.Personal != nil {
		report.Personal = true
		report.Name = g.Personal.Name
		report.ClientName = g.StandInClient().Name
		report.Unused = report.UsedAt.IsZero()
	}
	if g.Personal != nil && g.UserID != "" {
		report.ClientNames = names.OfToken(g)
	}
	report.ClientSelfDeclared = report.ClientNames.SelfDeclared
	if report.Unused {
		report.UsedAt = g.CreatedAt
	}
	return report
}

// GrantFilter selects the grants that match all of its fields that are set. ID may also be a personal token.
type GrantFilter struct{ ID, User, Client string }

// storeFilter translates f for the store. It refuses a user or a client that does not exist.
func (s *Service) storeFilter(ctx context.Context, f GrantFilter) (store.GrantFilter, error) {
	which := store.GrantFilter{ID: f.ID, ClientID: f.Client}
	if oauth.IsPersonalToken(f.ID) {
		grant, err := s.Store.PersonalToken(ctx, oauth.Hash(f.ID))
		if err != nil {
			return which, explain(err, "grant", oauth.HidePersonalTokens(f.ID))
		}
		which.ID = grant.ID
	}
	if f.User != "" {
		u, err := s.findUser(ctx, f.User)
		if err != nil {
			return which, err
		}
		which.UserID = u.ID
	}
	if _, isToken := store.PersonalGrantOf(f.Client); isToken {
		return s.selectByStandIn(ctx, which)
	}
	if f.Client != "" {
		_, err := s.Client(ctx, f.Client)
		return which, err
	}
	return which, nil
}

// selectByStandIn replaces the ClientID of a user's personal token, which is in no row, with that token's id.
func (s *Service) selectByStandIn(ctx context.Context, which store.GrantFilter) (store.GrantFilter, error) {
	grantID, _ := store.PersonalGrantOf(which.ClientID)
	grant, err := s.Store.Grant(ctx, grantID)
	if err == nil && grant.ClientID != which.ClientID {
		err = store.ErrNotFound
	}
	if err != nil {
		return which, explain(err, "grant", grantID)
	}
	if which.ID != "" && which.ID != grantID {
		return which, inputErrorf("the client %s has only the grant %s", which.ClientID, grantID)
	}
	return store.GrantFilter{ID: grantID, UserID: which.UserID}, nil
}

// Grants lists one page of grants, newest first. The id is the page's key.
func (s *Service) Grants(ctx context.Context, f GrantFilter, p Page) ([]Grant, error) {
	which, err := s.storeFilter(ctx, f)
	if err != nil {
		return nil, err
	}
	grants, err := s.Store.Grants(ctx, which, p)
	if err != nil {
		return nil, err
	}
	return s.grantReports(ctx, grants)
}

// maxRevocationEvents is how many grants of one revocation get an event each, since each waits for the disk.
const maxRevocationEvents = 100

// RevokeGrants revokes the grants that match, and returns them. f must not be empty.
func (s *Service) RevokeGrants(ctx context.Context, f GrantFilter) ([]Grant, error) {
	reports, _, err := s.revoke(ctx, f, math.MaxInt)
	return reports, err
}

// RevokeAndCount is RevokeGrants without looking up the user of every grant.
func (s *Service) RevokeAndCount(ctx context.Context, f GrantFilter) (int, error) {
	_, n, err := s.revoke(ctx, f, maxRevocationEvents)
	return n, err
}

// revoke revokes the grants that match. It returns reports of the first maxReports, and the number of them all.
func (s *Service) revoke(ctx context.Context, f GrantFilter, maxReports int) ([]Grant, int, error) {
	if f == (GrantFilter{}) {
		return nil, 0, inputErrorf("name a grant, a user or a client to revoke")
	}
	which, err := s.storeFilter(ctx, f)
	if err != nil {
		return nil, 0, err
	}
	grants, err := s.Store.RevokeGrants(ctx, which)
	if err != nil {
		return nil, 0, err
	}
	if len(grants) == 0 && f.ID != "" {
		return nil, 0, explain(store.ErrNotFound, "grant", oauth.HidePersonalTokens(f.ID))
	}
	// The grants are gone by this point, so the events are recorded even if a name cannot be looked up.
	reports, err := s.grantReports(ctx, grants[:min(len(grants), maxReports)])
	s.recordRevocation(ctx, f, reports, len(grants))
	return reports, len(grants), err
}

// recordRevocation records an event for each of the first grants that f has revoked. One event that gives their total
// comes before those if there are too many, or if f names only a client: it is then the only trace that the tokens
// which the client holds for itself have ended.
func (s *Service) recordRevocation(ctx context.Context, f GrantFilter, reports []Grant, total int) {
	onlyClient := f.ID == "" && f.User == ""
	if onlyClient || total > maxRevocationEvents {
		detail := fmt.Sprintf("all of them, on request: %d", total)
		s.Audit.Record(ctx, audit.Event{Type: audit.GrantRevoked, User: f.User, Client: f.Client, Detail: detail})
	}
	for _, g := range reports[:min(len(reports), maxRevocationEvents)] {
		e := audit.Event{Type: audit.GrantRevoked, User: g.User, Client: g.ClientID, Grant: g.ID, Detail: "on request"}
		s.Audit.Record(ctx, e)
	}
}

// grantReports returns a report for every grant, even together with an error: a name that it cannot look up stays
// empty. A user or a client that has been deleted meanwhile is no error.
func (s *Service) grantReports(ctx context.Context, grants []*store.Grant) ([]Grant, error) {
	findUser := memoize(s.Store.User)
	findClient := memoize(s.Store.Client)
	reports := make([]Grant, 0, len(grants))
	var lastErr error
	for _, g := range grants {
		user, err := findUser(ctx, g.UserID)
		if err != nil && !errors.Is(err, store.ErrNotFound) {
			lastErr = err
		}
		client, err := findClient(ctx, g.ClientID)
		if err != nil && !errors.Is(err, store.ErrNotFound) {
			lastErr = err
		}
		reports = append(reports, grantOf(g, user, client))
	}
	return reports, lastErr
}

// finder looks a row up by its id.
type finder[T any] func(ctx context.Context, id string) (*T, error)

// memoize returns a finder that does not ask find again for a row that it has found.
func memoize[T any](find finder[T]) finder[T] {
	found := map[string]*T{}
	return func(ctx context.Context, id string) (*T, error) {
		if found[id] != nil {
			return found[id], nil
		}
		row, err := find(ctx, id)
		found[id] = row
		return row, err
	}
}
