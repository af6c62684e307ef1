package authserver

import (
	"context"
	"errors"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
)

// maxGenerations bounds the walk from a spent refresh token to the current one.
const maxGenerations = 1000

const refreshTokenLength = oauth.IDLength + oauth.SecretLength

// refresh is RFC 6749 §6, with rotation. Several processes often share one
// token, so for the grace window a spent one yields the current one.
func (s *Server) refresh(ctx context.Context, req *request) (*oauth.TokenResponse, error) {
	reply, err := s.rotate(ctx, req)
	if errors.Is(err, store.ErrExists) { // another request was first, so the token is now a spent one
		reply, err = s.rotate(ctx, req)
	}
	if errors.Is(err, store.ErrNotFound) {
		return nil, s.badGrant(ctx, req, audit.AuthFailure, "the refresh token is unknown, expired or revoked, or belongs to another client")
	}
	return reply, err
}

func (s *Server) rotate(ctx context.Context, req *request) (*oauth.TokenResponse, error) {
	token, err := req.required("refresh_token")
	if err != nil {
		return nil, err
	}
	row, g, err := s.refreshGrant(ctx, token)
	if err != nil {
		return nil, err
	}
	if g.ClientID != req.client.ID || !s.refreshable(g, req.client) {
		return nil, store.ErrNotFound
	}
	// A confidential client's token is bound by its credentials, so it may change its key (RFC 9449 §5).
	if err := s.holdsKey(ctx, req, g.Key, req.proven); err != nil {
		return nil, err
	}
	if !row.GraceUntil.IsZero() {
		return s.replay(ctx, req, g, token, row)
	}
	if !req.exchanges && s.Grants.TakeRepeatedStepUp(ctx, g) {
		return nil, oauth.Errorf(oauth.ConsentRequired, "a refresh cannot add the scope %s; send the user to authorize it", g.StepUp.Scope)
	}
	issued, err := s.prepare(ctx, req, g)
	if err != nil {
		return nil, err
	}
	if err := s.bindLate(ctx, req, g); err != nil {
		return nil, err
	}
	successor, next := s.renew(g, req.client)
	grace := s.Config.Tokens.RefreshGrace
	if row.GraceUntil = time.Now().Add(grace); grace > 0 {
		row.Successor = s.successorKey(token).Seal([]byte(successor), row.ID)
	}
	if err := s.Store.Rotate(ctx, g, row, next); err != nil {
		return nil, err
	}
	issued.stored = true
	return s.release(ctx, issued, successor)
}

// refreshable also applies lifetimes that have been shortened since g was last used.
func (s *Server) refreshable(g *store.Grant, client *store.Client) bool {
	ttl := s.lifetimes(client)
	return time.Now().Before(g.RefreshUntil) && time.Since(g.UsedAt) < ttl.RefreshIdle && time.Since(g.CreatedAt) < ttl.RefreshMax
}

// replay answers a spent token: with the current one inside its window, by revoking the grant outside it.
func (s *Server) replay(ctx context.Context, req *request, g *store.Grant, token string, row *store.RefreshToken) (*oauth.TokenResponse, error) {
	reuse := audit.Event{Type: audit.TokenReuse, User: s.userName(ctx, g.UserID), Client: g.ClientID, Grant: g.ID}
	for generation := 0; !row.GraceUntil.IsZero(); generation++ {
		if row.Successor == "" || !time.Now().Before(row.GraceUntil) {
			reuse.Detail = "after the grace window"
			s.Audit.Record(ctx, reuse)
			if err := s.revokeGrant(ctx, g.ID, "a spent refresh token was used"); err != nil {
				return nil, err
			}
			return nil, oauth.Errorf(oauth.InvalidGrant, "the refresh token has been used before; its grant is now revoked")
		}
		if generation == maxGenerations {
			return nil, store.ErrNotFound
		}
		successor, err := s.successorKey(token).Open(row.Successor, row.ID)
		if err != nil {
			return nil, err
		}
		token = string(successor)
		if row, _, err = s.refreshGrant(ctx, token); err != nil {
			return nil, err
		}
	}
	issued, err := s.prepareUntil(ctx, req, g, g.ExpiresAt) // this use does not extend the grant
	if err != nil {
		return nil, err
	}
	if err := s.bindLate(ctx, req, g); err != nil {
		return nil, err
	}
	reuse.Detail = "within the grace window"
	s.Audit.Record(ctx, reuse)
	return s.release(ctx, issued, token)
}

// successorKey needs the spent token itself, which the database does not hold.
func (s *Server) successorKey(token string) keys.Secret { return s.Root.For("successor " + token) }

// refreshGrant finds a refresh token, which is its row's id and then a secret, and its grant.
func (s *Server) refreshGrant(ctx context.Context, token string) (*store.RefreshToken, *store.Grant, error) {
	if len(token) != refreshTokenLength {
		return nil, nil, store.ErrNotFound
	}
	row, g, err := s.Store.RefreshToken(ctx, token[:oauth.IDLength])
	if err == nil && !oauth.Equal(row.Hash, oauth.Hash(token)) {
		return nil, nil, store.ErrNotFound
	}
	return row, g, err
}
