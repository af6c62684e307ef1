package operator

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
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
	CreatedAt  time.Time       `json:"created_at"`
	UsedAt     time.Time       `json:"used_at"` // its latest token, or tool call
	ExpiresAt  time.Time       `json:"expires_at"`

	SelfDeclared bool `json:"-"` // the client chose its own name
}

// GrantFilter selects the grants that match all of its fields that are set.
type GrantFilter struct{ ID, User, Client string }

func (s *Service) grantFilter(ctx context.Context, f GrantFilter) (store.GrantFilter, error) {
	which := store.GrantFilter{ID: f.ID, ClientID: f.Client}
	if f.User != "" {
		u, err := s.user(ctx, f.User)
		if err != nil {
			return which, err
		}
		which.UserID = u.ID
	}
	if f.Client != "" {
		_, err := s.Client(ctx, f.Client)
		return which, err
	}
	return which, nil
}

// Grants lists one page of grants, newest first. The id is the page's key.
func (s *Service) Grants(ctx context.Context, f GrantFilter, p Page) ([]Grant, error) {
	which, err := s.grantFilter(ctx, f)
	if err != nil {
		return nil, err
	}
	grants, err := s.Store.Grants(ctx, which, p)
	if err != nil {
		return nil, err
	}
	return s.describe(ctx, grants)
}

// mostRevocationEvents is how many grants of one revocation get an event each, since each waits for the disk.
const mostRevocationEvents = 100

// RevokeGrants revokes the grants that match, and returns them. f must not be empty.
func (s *Service) RevokeGrants(ctx context.Context, f GrantFilter) ([]Grant, error) {
	reports, _, err := s.revoke(ctx, f, math.MaxInt)
	return reports, err
}

// RevokeAndCount is RevokeGrants without looking up the user of every grant.
func (s *Service) RevokeAndCount(ctx context.Context, f GrantFilter) (int, error) {
	_, n, err := s.revoke(ctx, f, mostRevocationEvents)
	return n, err
}

func (s *Service) revoke(ctx context.Context, f GrantFilter, described int) ([]Grant, int, error) {
	if f == (GrantFilter{}) {
		return nil, 0, inputErrorf("name a grant, a user or a client to revoke")
	}
	which, err := s.grantFilter(ctx, f)
	if err != nil {
		return nil, 0, err
	}
	grants, err := s.Store.RevokeGrants(ctx, which)
	if err != nil {
		return nil, 0, err
	}
	if len(grants) == 0 && f.ID != "" {
		return nil, 0, explain(store.ErrNotFound, "grant", f.ID)
	}
	reports, err := s.describe(ctx, grants[:min(len(grants), described)])
	if f.ID == "" && (len(grants) > mostRevocationEvents || f.User == "") {
		// For a client this is also the only trace that its own tokens have ended.
		s.Audit.Record(ctx, audit.Event{Type: audit.GrantRevoked, User: f.User, Client: f.Client, Detail: fmt.Sprintf("all of them, on request: %d", len(grants))})
	}
	for _, g := range reports[:min(len(reports), mostRevocationEvents)] {
		s.Audit.Record(ctx, audit.Event{Type: audit.GrantRevoked, User: g.User, Client: g.ClientID, Grant: g.ID, Detail: "on request"})
	}
	return reports, len(grants), err
}

// describe returns a report for every grant, even if it could not look every name up.
func (s *Service) describe(ctx context.Context, grants []*store.Grant) (reports []Grant, failed error) {
	note := func(err error) bool {
		if err != nil && !errors.Is(err, store.ErrNotFound) {
			failed = err
		}
		return err == nil
	}
	users, clients := map[string]*store.User{}, map[string]*store.Client{}
	reports = convert(grants, func(g *store.Grant) Grant {
		report := Grant{ID: g.ID, ClientID: g.ClientID, Access: g.Access, CreatedAt: g.CreatedAt, UsedAt: g.LastUse(), ExpiresAt: g.ExpiresAt}
		if u, err := remember(ctx, users, g.UserID, s.Store.User); note(err) {
			report.User = u.Name
		}
		if c, err := remember(ctx, clients, g.ClientID, s.Store.Client); note(err) {
			report.ClientName, report.SelfDeclared = c.Name, c.SelfRegistered()
		}
		return report
	})
	return reports, failed
}

func remember[T any](ctx context.Context, known map[string]*T, id string, find func(context.Context, string) (*T, error)) (_ *T, err error) {
	if known[id] == nil {
		known[id], err = find(ctx, id)
	}
	return known[id], err
}
