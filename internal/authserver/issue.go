package authserver

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/grants"
	"github.com/usher-mcp/usher/internal/identity/provider"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/accesstoken"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

// issuance is a reply that is ready, but must not leave before what it rests on is durable.
type issuance struct {
	reply  *oauth.TokenResponse
	user   *store.User
	event  audit.Event
	stored bool // a grant has been written for it; otherwise the event is its only trace
}

// draft is an access token that has yet to be made.
type draft struct {
	*grants.Active
	access   []policy.Access
	identity []string
	actor    *accesstoken.Actor
	notAfter time.Time // zero leaves it to the client's lifetime
}

// prepare makes the access token that req asks of g. It changes nothing, so a
// refusal here spends neither a code nor a refresh token.
func (s *Server) prepare(ctx context.Context, req *request, g *store.Grant) (*issuance, error) {
	return s.prepareUntil(ctx, req, g, time.Time{})
}

// prepareUntil is prepare for a token that ends by notAfter, unless that is zero.
func (s *Server) prepareUntil(ctx context.Context, req *request, g *store.Grant, notAfter time.Time) (*issuance, error) {
	user, err := s.holder(ctx, req, g)
	if err != nil {
		return nil, err
	}
	held, scope, emptied := s.stillAllowed(req.client, g.Authorization), req.form.Get("scope"), oauth.InvalidGrant
	if len(held) == 0 {
		return nil, oauth.Errorf(oauth.InvalidGrant, "the client may no longer use the servers of this grant")
	}
	if req.exchanges {
		emptied = oauth.InvalidScope
	} else if fingerprint(scope) == g.Asked {
		scope = "" // some clients repeat what they first asked for, whatever was granted
	}
	d := draft{Active: &grants.Active{ID: g.ID, Grant: g, User: user, Client: req.client}, identity: g.Identity, notAfter: notAfter}
	if scope != "" {
		d.identity = identityIn(scope, g.Identity)
	}
	if d.access, err = s.narrow(ctx, req, scope, held, held); err != nil {
		return nil, err
	}
	if d.access, err = s.issuable(user.Who(), d.access, emptied); err != nil {
		return nil, err
	}
	if err := s.refuseWithoutProviderToken(ctx, req, d); err != nil {
		return nil, err
	}
	return s.mint(ctx, req, d)
}

// mint makes an access token for req's client.
func (s *Server) mint(ctx context.Context, req *request, d draft) (*issuance, error) {
	subject, name := d.Subject()
	if err := s.Tokens.Take(ctx, subject); err != nil {
		return nil, err
	}
	now, servers := time.Now().Truncate(time.Second), s.Servers.All().InAccess(d.access)
	bound, err := s.binding(ctx, req, servers)
	if err != nil {
		return nil, err
	}
	expiry := now.Add(s.lifetimes(req.client).Access)
	if !d.notAfter.IsZero() && d.notAfter.Before(expiry) {
		expiry = d.notAfter
	}
	if servers.NeedsPacking(d.access) { // only listed tools are packed, and after a start none is listed yet
		s.AwaitTools(ctx, servers.Resources())
	}
	claims := &accesstoken.Claims{
		Claims: jwt.Claims{
			Issuer: s.Config.URL, Subject: subject, Audience: servers.Resources(), ID: oauth.NewID(),
			IssuedAt: jwt.NewNumericDate(now), Expiry: jwt.NewNumericDate(expiry),
		},
		Type: accesstoken.Type, ClientID: req.client.ID, Scope: servers.FormatCompactScope(d.access), GrantID: d.ID,
		Actor: d.actor, Bound: bound, Identity: strings.Join(d.identity, " "),
	}
	if u := d.User; u != nil && slices.ContainsFunc(servers, isSelfGuarded) { // it has no other way to learn who calls
		claims.Name, claims.Email, claims.EmailVerified, claims.Groups = u.Name, u.Email, u.Email != "", u.Groups
	}
	reply := &oauth.TokenResponse{
		TokenType: bound.TokenType(), ExpiresIn: int64(expiry.Sub(now).Seconds()), Scope: strings.TrimSpace(claims.Identity + " " + servers.FormatScope(d.access)),
	}
	if slices.ContainsFunc(servers, func(s *policy.Server) bool { return s.Opaque }) {
		reply.AccessToken, err = s.Keys.Seal(ctx, claims)
	} else {
		reply.AccessToken, err = s.Keys.Sign(ctx, accesstoken.Typ, claims)
	}
	return &issuance{reply: reply, user: d.User, event: audit.Event{
		Type: audit.TokenIssued, User: name, Client: req.client.ID, Server: serversOf(d.access), Grant: d.ID,
		Detail: oauth.GrantName(req.form.Get("grant_type")),
	}}, err
}

func (s *Server) lifetimes(client *store.Client) store.Lifetimes {
	own, usual := client.Lifetimes, s.Config.Tokens
	return store.Lifetimes{
		Access: cmp.Or(own.Access, usual.AccessTTL), RefreshIdle: cmp.Or(own.RefreshIdle, usual.RefreshIdleTTL), RefreshMax: cmp.Or(own.RefreshMax, usual.RefreshMaxTTL),
	}
}

// holder returns g's user, if they may still have tokens. Their provider has a say.
func (s *Server) holder(ctx context.Context, req *request, g *store.Grant) (*store.User, error) {
	find, check := s.Grants.User, s.Accounts.Check
	if g.UsedAt.IsZero() { // the sign-in may have changed the user a moment ago, on another replica
		find, check = s.Store.User, s.Accounts.CheckNewLogin
	}
	user, err := find(ctx, g.UserID)
	if err == nil && user.Provider != "" && s.Accounts.AllowsUser(user) {
		if err = check(ctx, user); err == nil {
			user, err = s.Store.User(ctx, g.UserID)
		}
	}
	switch {
	case errors.Is(err, provider.ErrRefused):
		return nil, s.badGrant(ctx, req, audit.AuthFailure, "the user must sign in again: "+err.Error())
	case errors.Is(err, store.ErrNotFound) || err == nil && !s.Accounts.AllowsUser(user):
		return nil, s.badGrant(ctx, req, audit.AuthFailure, "the user is disabled, or no longer allowed")
	}
	return user, err
}

// release audits i and returns its reply, with refreshToken unless that is empty.
func (s *Server) release(ctx context.Context, i *issuance, refreshToken string) (*oauth.TokenResponse, error) {
	i.reply.RefreshToken = refreshToken
	if i.stored {
		s.Audit.Record(ctx, i.event)
	} else if err := s.Confirm(ctx, i.event); err != nil {
		return nil, err
	}
	return i.reply, nil
}

// renew sets g's times for a use now, and returns its next refresh token, if it is to have one.
func (s *Server) renew(g *store.Grant, client *store.Client) (token string, row *store.RefreshToken) {
	now, ttl := time.Now(), s.lifetimes(client)
	g.UsedAt = now
	if s.mayUse(client, oauth.GrantRefresh) != nil {
		g.ExpiresAt = now.Add(ttl.Access)
		return "", nil
	}
	g.RefreshUntil = now.Add(min(ttl.RefreshIdle, g.CreatedAt.Add(ttl.RefreshMax).Sub(now)))
	// It never moves back: a token from before the lifetimes were shortened would outlive its grant.
	if end := g.RefreshUntil.Add(ttl.Access); end.After(g.ExpiresAt) {
		g.ExpiresAt = end
	}
	id := oauth.NewID()
	token = id + oauth.NewSecret()
	return token, &store.RefreshToken{ID: id, GrantID: g.ID, Hash: oauth.Hash(token)}
}
