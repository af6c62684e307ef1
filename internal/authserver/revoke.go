package authserver

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/grants"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/httpx"
)

// revoke is RFC 7009. A token of either kind revokes its whole grant, but an actor's only what it got by that exchange.
func (s *Server) revoke(w http.ResponseWriter, r *http.Request) error {
	ctx := r.Context()
	req, err := s.authenticate(w, r)
	if err != nil {
		return err
	}
	token, err := req.required("token")
	if err != nil {
		return err
	}
	switch g, err := s.grantOf(ctx, token); {
	case errors.Is(err, store.ErrNotFound) || errors.Is(err, resource.ErrInvalidToken):
		// §2.2: what does not work needs no revoking. It still counts as a guess.
		limited := s.Failures.Take(ctx, httpx.Network(ctx)+" "+req.client.ID)
		if limited != nil && !oauth.LooksIssued(token) {
			return limited
		}
	case err != nil:
		return err
	case g.ClientID != req.client.ID:
		return s.badGrant(ctx, req, audit.AuthFailure, "the token belongs to another client")
	case grants.IsMachineGrant(g.ID):
		until := time.Now().Add(max(s.Config.Tokens.AccessTTL, store.MaxClientAccessTTL, time.Until(g.ExpiresAt)))
		if err := s.Grants.RevokeMachineGrant(ctx, g.ID, until); err == nil {
			s.Audit.Record(ctx, audit.Event{Type: audit.GrantRevoked, Client: g.ClientID, Grant: g.ID, Detail: "by the client"})
		} else if !errors.Is(err, store.ErrExists) {
			return err
		}
	default:
		if err := s.revokeGrant(ctx, g.ID, "by the client"); err != nil {
			return err
		}
	}
	httpx.WriteJSON(w, http.StatusOK, struct{}{})
	return nil
}

// grantOf finds the grant of a refresh token or an access token.
func (s *Server) grantOf(ctx context.Context, token string) (*store.Grant, error) {
	if _, g, err := s.refreshGrant(ctx, token); !errors.Is(err, store.ErrNotFound) {
		return g, err
	}
	claims, err := s.Grants.Claims(ctx, token)
	if err != nil {
		return nil, err
	}
	if id := grants.OwnGrant(claims.GrantID); grants.IsMachineGrant(id) {
		return &store.Grant{ID: id, ClientID: claims.ClientID, ExpiresAt: claims.Expiry.Time()}, nil
	}
	return s.Store.Grant(ctx, claims.GrantID)
}

func (s *Server) revokeGrant(ctx context.Context, id, why string) error {
	if _, err := s.Store.Grant(ctx, id); errors.Is(err, store.ErrNotFound) {
		return nil // a spent code can be sent again without end, and must not cost a write each time
	}
	revoked, err := s.Store.RevokeGrants(ctx, store.GrantFilter{ID: id})
	for _, g := range revoked {
		s.Audit.Record(ctx, audit.Event{Type: audit.GrantRevoked, User: s.userName(ctx, g.UserID), Client: g.ClientID, Grant: g.ID, Detail: why})
	}
	return err
}

// userName is for audit events, which make do with the id if the name cannot be read.
func (s *Server) userName(ctx context.Context, id string) string {
	if user, err := s.Store.User(ctx, id); err == nil {
		return user.Name
	}
	return id
}
