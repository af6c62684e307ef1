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

	"github.com/usher-mcp/usher/internal/authserver/issue"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/grants"
	"github.com/usher-mcp/usher/internal/identity"
	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/accesstoken"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/servers"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/httpx"
)

const signedIntrospectionType = "application/" + oauth.IntrospectionTyp

// introspectionEndpoint is RFC 7662, and RFC 9701 for a caller that asks for a signed response.
type introspectionEndpoint struct {
	config       *config.Config
	store        *store.Store
	keys         *keys.Ring
	grants       *grants.Checker
	servers      *servers.Registry
	accounts     *identity.Accounts
	resolver     *issue.Resolver
	clientAuth   *clientAuthenticator
	clientLimits clientLimits
}

func (b *builder) introspectionEndpoint() *introspectionEndpoint {
	return &introspectionEndpoint{
		config:       b.Config,
		store:        b.Store,
		keys:         b.Keys,
		grants:       b.Grants,
		servers:      b.Servers,
		accounts:     b.Accounts,
		resolver:     b.resolver,
		clientAuth:   b.clientAuth,
		clientLimits: b.clientLimits,
	}
}

// introspection is the response of RFC 7662 §2.2. Its zero value says that the token is not active.
type introspection struct {
	Active    bool   `json:"active"`
	TokenType string `json:"token_type,omitempty"`
	Username  string `json:"username,omitempty"`
	accesstoken.Claims
}

// signedIntrospection is the payload of a signed response (RFC 9701 §5).
type signedIntrospection struct {
	Issuer   string        `json:"iss"`
	Audience string        `json:"aud"`
	IssuedAt int64         `json:"iat"`
	Result   introspection `json:"token_introspection"`
}

func (e *introspectionEndpoint) serve(w http.ResponseWriter, r *http.Request) error {
	ctx := r.Context()
	req, err := e.clientAuth.authenticate(w, r)
	if err != nil {
		return err
	}
	if !req.Authenticated {
		w.Header().Set("WWW-Authenticate", basicChallenge)
		return oauth.Errorf(oauth.InvalidClient, "a public client cannot introspect")
	}
	if err := e.clientLimits.bucketOf(ctx, req.Client, "introspections").take(ctx); err != nil {
		return err
	}
	token, err := req.Required("token")
	if err != nil {
		return err
	}
	introspect := e.introspectAccessToken
	if issue.LooksLikeRefreshToken(token) {
		introspect = e.introspectRefreshToken
	}
	result, err := introspect(ctx, req.Client, token)
	if err != nil && !isInvalidToken(err) {
		return err
	}
	if strings.Contains(r.Header.Get("Accept"), signedIntrospectionType) {
		return e.writeSigned(ctx, w, req.Client, result)
	}
	httpx.WriteJSON(w, http.StatusOK, result)
	return nil
}

// isInvalidToken reports whether err says that a token is unknown or no longer valid. Any other error is an outage.
func isInvalidToken(err error) bool {
	return errors.Is(err, store.ErrNotFound) || errors.Is(err, resource.ErrInvalidToken)
}

func (e *introspectionEndpoint) writeSigned(
	ctx context.Context, w http.ResponseWriter, caller *store.Client, result introspection,
) error {
	signed, err := e.keys.Sign(ctx, oauth.IntrospectionTyp, signedIntrospection{
		Issuer:   e.config.URL,
		Audience: caller.ID,
		IssuedAt: time.Now().Unix(),
		Result:   result,
	})
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", signedIntrospectionType)
	w.Header().Set("Cache-Control", "no-store")
	_, _ = io.WriteString(w, signed) // It fails only when the caller has gone.
	return nil
}

// introspectAccessToken tells any caller about its own tokens. An operator's client is also told the part of any
// other token that is for the client's resources. Only such a client learns the user's name, address and groups.
func (e *introspectionEndpoint) introspectAccessToken(
	ctx context.Context, caller *store.Client, rawToken string,
) (introspection, error) {
	introspect := e.grants.Introspect
	if oauth.IsPersonalToken(rawToken) {
		introspect = e.grants.IntrospectPersonal
	}
	token, err := introspect(ctx, rawToken)
	if err != nil {
		return introspection{}, err
	}
	all := e.servers.All()
	isCallersResource := func(server *policy.Server) bool {
		return !caller.SelfRegistered() && e.servers.ClientMayUse(caller, server, false)
	}
	visible := all.MapScopes(token.Access, func(server *policy.Server, scopes []string) []string {
		if token.Claims.ClientID == caller.ID || isCallersResource(server) {
			return scopes
		}
		return nil
	})
	if len(visible) == 0 {
		return introspection{}, nil
	}
	result := introspection{Active: true, TokenType: token.Claims.Bound.TokenType(), Claims: *token.Claims}
	result.Audience = policy.Resources(visible)
	result.Scope = all.FormatScope(visible)
	if token.User != nil && slices.ContainsFunc(all.InAccess(visible), isCallersResource) {
		result.Username = token.User.Name
		issue.DescribeUser(&result.Claims, token.User)
	} else {
		// The token itself describes its user if it is for a server that guards itself.
		result.Name = ""
		result.Email = ""
		result.EmailVerified = false
		result.Groups = nil
	}
	return result, nil
}

// introspectRefreshToken tells a caller about its own current refresh tokens. The result has no audience and no
// token_type, so that no server takes the token for an access token.
func (e *introspectionEndpoint) introspectRefreshToken(
	ctx context.Context, caller *store.Client, token string,
) (introspection, error) {
	row, grant, err := issue.FindRefreshToken(ctx, e.store, token)
	if err != nil {
		return introspection{}, err
	}
	if grant.ClientID != caller.ID || isSpent(row) || !issue.Refreshable(e.servers.Config().Tokens, grant, caller) {
		return introspection{}, nil
	}
	user, err := e.store.User(ctx, grant.UserID)
	if err != nil {
		return introspection{}, err
	}
	access := e.resolver.ForUser(user.ID).StillAllowed(caller, grant.Authorization)
	redirectIsBarred := e.servers.CheckGrantRedirect(caller, grant) != nil
	if !e.accounts.AllowsUser(user) || len(access) == 0 || redirectIsBarred {
		return introspection{}, nil
	}
	claims := accesstoken.Claims{
		Claims: jwt.Claims{
			Issuer:   e.config.URL,
			Subject:  user.ID,
			IssuedAt: jwt.NewNumericDate(grant.UsedAt),
			Expiry:   jwt.NewNumericDate(grant.RefreshUntil),
		},
		Type:     "refresh",
		ClientID: caller.ID,
		GrantID:  grant.ID,
		Scope:    e.servers.All().FormatScope(access),
	}
	return introspection{Active: true, Claims: claims}, nil
}
