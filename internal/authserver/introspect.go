package authserver

import (
	"context"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/accesstoken"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/httpx"
)

// introspection is RFC 7662 §2.2.
type introspection struct {
	Active    bool   `json:"active"`
	TokenType string `json:"token_type,omitempty"`
	Username  string `json:"username,omitempty"`
	accesstoken.Claims
}

// introspect is RFC 7662, and RFC 9701 for a caller that asks for a signed reply.
func (s *Server) introspect(w http.ResponseWriter, r *http.Request) error {
	ctx := r.Context()
	req, err := s.authenticate(w, r)
	if err != nil {
		return err
	}
	if !req.proven {
		w.Header().Set("WWW-Authenticate", `Basic realm="usher"`)
		return oauth.Errorf(oauth.InvalidClient, "a public client cannot introspect")
	}
	takeLimit, _ := s.limitOf(ctx, req.client, "introspections")
	if err := takeLimit(); err != nil {
		return err
	}
	token, err := req.required("token")
	if err != nil {
		return err
	}
	look := s.introspectAccess
	if len(token) == refreshTokenLength {
		look = s.introspectRefresh
	}
	reply, err := look(ctx, req.client, token)
	if err != nil && !errors.Is(err, store.ErrNotFound) && !errors.Is(err, resource.ErrInvalidToken) {
		return err
	}
	if !strings.Contains(r.Header.Get("Accept"), "application/"+oauth.IntrospectionTyp) {
		httpx.WriteJSON(w, http.StatusOK, reply)
		return nil
	}
	signed, err := s.Keys.Sign(ctx, oauth.IntrospectionTyp, struct {
		Issuer   string        `json:"iss"`
		Audience string        `json:"aud"`
		IssuedAt int64         `json:"iat"`
		Result   introspection `json:"token_introspection"`
	}{s.Config.URL, req.client.ID, time.Now().Unix(), reply})
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/"+oauth.IntrospectionTyp)
	w.Header().Set("Cache-Control", "no-store")
	_, _ = io.WriteString(w, signed) // fails only when the caller has gone
	return nil
}

// introspectAccess tells caller of its own tokens, and an operator's client of the part of any token that is for its resources.
func (s *Server) introspectAccess(ctx context.Context, caller *store.Client, token string) (none introspection, _ error) {
	t, err := s.Grants.Introspect(ctx, token)
	if err != nil {
		return none, err
	}
	servers := s.Servers.All()
	serves := func(server *policy.Server) bool {
		return !caller.SelfRegistered() && s.Servers.ClientMayUse(caller, server, false)
	}
	visible := servers.MapScopes(t.Access, func(server *policy.Server, scopes []string) []string {
		if t.Claims.ClientID == caller.ID || serves(server) {
			return scopes
		}
		return nil
	})
	if len(visible) == 0 {
		return none, nil
	}
	reply := introspection{Active: true, TokenType: t.Claims.Bound.TokenType(), Claims: *t.Claims}
	reply.Audience, reply.Scope = policy.Resources(visible), servers.FormatScope(visible)
	reply.Name, reply.Email, reply.EmailVerified, reply.Groups = "", "", false, nil
	if u := t.User; u != nil && slices.ContainsFunc(servers.InAccess(visible), serves) {
		reply.Username, reply.Name, reply.Email, reply.EmailVerified, reply.Groups = u.Name, u.Name, u.Email, u.Email != "", u.Groups
	}
	return reply, nil
}

// introspectRefresh names no audience and no token_type, so that no server takes the token for an access token.
func (s *Server) introspectRefresh(ctx context.Context, caller *store.Client, token string) (none introspection, _ error) {
	row, g, err := s.refreshGrant(ctx, token)
	if err != nil || g.ClientID != caller.ID || !row.GraceUntil.IsZero() || !s.refreshable(g, caller) {
		return none, err
	}
	user, err := s.Store.User(ctx, g.UserID)
	held := s.stillAllowed(caller, g.Authorization)
	if err != nil || !s.Accounts.AllowsUser(user) || len(held) == 0 {
		return none, err
	}
	return introspection{Active: true, Claims: accesstoken.Claims{
		Claims: jwt.Claims{Issuer: s.Config.URL, Subject: user.ID, IssuedAt: jwt.NewNumericDate(g.UsedAt), Expiry: jwt.NewNumericDate(g.RefreshUntil)},
		Type:   "refresh", ClientID: caller.ID, GrantID: g.ID, Scope: s.Servers.All().FormatScope(held),
	}}, nil
}
