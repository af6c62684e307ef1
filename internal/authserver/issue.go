package authserver

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/usher-mcp/usher/internal/accesstoken"
	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/upstream"
)

// issuance is a reply that is ready, but must not leave before what it rests on is durable.
type issuance struct {
	reply *oauth.TokenResponse
	event audit.Event
}

// prepare makes the access token that req asks of g. It changes nothing, so a
// refusal here spends neither a code nor a refresh token.
func (s *Server) prepare(ctx context.Context, req *request, g *store.Grant) (*issuance, error) {
	user, err := s.holder(ctx, req, g)
	if err != nil {
		return nil, err
	}
	access, err := s.narrow(ctx, req, g, user.Who())
	if err != nil {
		return nil, err
	}
	if err := s.Tokens.Take(ctx, user.ID); err != nil {
		return nil, err
	}
	now, ttl, servers := time.Now(), s.Config.Tokens.AccessTTL, s.Authority.Servers()
	claims := &accesstoken.Claims{
		Claims: jwt.Claims{
			Issuer: s.Config.URL, Subject: user.ID, Audience: policy.Resources(access), ID: oauth.NewID(),
			IssuedAt: jwt.NewNumericDate(now), Expiry: jwt.NewNumericDate(now.Add(ttl)),
		},
		Type: accesstoken.Type, ClientID: g.ClientID, Scope: servers.Compact(access), GrantID: g.ID,
	}
	if slices.ContainsFunc(servers.Of(access), isSelfGuarded) { // it has no other way to learn who calls
		claims.Name, claims.Email, claims.EmailVerified, claims.Groups = user.Name, user.Email, user.Email != "", user.Groups
	}
	token, err := s.Authority.Sign(ctx, accesstoken.Typ, claims)
	if err != nil {
		return nil, err
	}
	return &issuance{
		reply: &oauth.TokenResponse{AccessToken: token, TokenType: "Bearer", ExpiresIn: int64(ttl.Seconds()), Scope: servers.Spell(access)},
		event: audit.Event{
			Type: audit.TokenIssued, User: user.Name, Client: g.ClientID, Server: serversOf(access), Grant: g.ID,
			Detail: oauth.GrantName(req.form.Get("grant_type")),
		},
	}, nil
}

// holder returns g's user, if they may still have tokens. Their provider has a say.
func (s *Server) holder(ctx context.Context, req *request, g *store.Grant) (*store.User, error) {
	user, err := s.Store.User(ctx, g.UserID)
	if err == nil && user.Provider != "" && s.Accounts.Admits(user) {
		check := s.Accounts.Check
		if req.form.Get("grant_type") == oauth.GrantCode {
			check = s.Accounts.CheckNewLogin
		}
		if err = check(ctx, user); err == nil {
			user, err = s.Store.User(ctx, g.UserID)
		}
	}
	switch {
	case errors.Is(err, upstream.ErrRefused):
		return nil, s.badGrant(ctx, req, audit.AuthFailure, "the user must sign in again: "+err.Error())
	case errors.Is(err, store.ErrNotFound) || err == nil && !s.Accounts.Admits(user):
		return nil, s.badGrant(ctx, req, audit.AuthFailure, "the user is disabled, or no longer allowed")
	}
	return user, err
}

// release audits i and returns its reply, with refreshToken unless that is empty.
func (s *Server) release(ctx context.Context, i *issuance, refreshToken string) (*oauth.TokenResponse, error) {
	i.reply.RefreshToken = refreshToken
	s.Audit.Record(ctx, i.event)
	return i.reply, nil
}

// renew sets g's times for a use now, and returns its next refresh token, if it is to have one.
func (s *Server) renew(g *store.Grant, refreshable bool) (token string, row *store.RefreshToken) {
	now, ttl := time.Now(), s.Config.Tokens
	g.UsedAt, g.ExpiresAt = now, now.Add(ttl.AccessTTL)
	if !refreshable {
		return "", nil
	}
	g.RefreshUntil = now.Add(min(ttl.RefreshIdleTTL, g.CreatedAt.Add(ttl.RefreshMaxTTL).Sub(now)))
	g.ExpiresAt = g.RefreshUntil.Add(ttl.AccessTTL)
	id := oauth.NewID()
	token = id + oauth.NewSecret()
	return token, &store.RefreshToken{ID: id, GrantID: g.ID, Hash: oauth.Hash(token)}
}
