package oauthclient

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/url"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/discover"
	"github.com/usher-mcp/usher/internal/oauth/dpop"
	"github.com/usher-mcp/usher/internal/support/credfile"
)

// maxExpiresIn, in seconds, keeps an absurd expires_in from overflowing a time.Duration.
const maxExpiresIn = 1e9

// tokenReply is the token endpoint's reply, as issuers really send it.
type tokenReply struct {
	oauth.TokenResponse
	ExpiresIn json.Number `json:"expires_in"` // some issuers put it in quotes
}

// UnusableReplyError means that the issuer has accepted a grant, but that its reply has no token to use.
type UnusableReplyError struct {
	error
	Refresh string // the refresh token in the reply, if any; the one that was sent may be spent
}

// Redeem trades the grant in form for tokens to login's resource, and returns login with them.
func (c Client) Redeem(ctx context.Context, login credfile.Login, form url.Values) (*credfile.Login, error) {
	c.Target.Overrides.SetResource(form, login.Resource)
	granted, err := c.requestTokens(ctx, login, form)
	return granted, c.Target.ExplainRefusal(err, form)
}

// Refresh asks for new tokens, and once more in another form if the issuer refuses the first for its form.
func (c Client) Refresh(ctx context.Context, old *credfile.Login) (*credfile.Login, error) {
	first := url.Values{"grant_type": {oauth.GrantRefresh}, "refresh_token": {old.Refresh}}
	c.Target.Overrides.SetResource(first, old.Resource)
	login, firstErr := c.requestTokens(ctx, *old, first)
	second := discover.SecondRefresh(first, firstErr, old.Asked, old.Scopes)
	if second == nil {
		return login, firstErr
	}
	login, err := c.requestTokens(ctx, *old, second)
	if err != nil && err.Error() != firstErr.Error() {
		// Only the second is wrapped, since it decides what becomes of the refresh token.
		return nil, fmt.Errorf("%s; then, with the scope and without the resource: %w", firstErr.Error(), err)
	}
	return login, err
}

// requestTokens sends form to login's token endpoint, and returns login with the tokens that it gets.
func (c Client) requestTokens(ctx context.Context, login credfile.Login, form url.Values) (*credfile.Login, error) {
	var body json.RawMessage
	login.Exchanged = nil
	login.RefreshError = ""
	now := time.Now()
	ask := func() error { return c.Post(ctx, &login, "token_endpoint", login.TokenEndpoint, form, &body) }
	err := ask()
	if oauth.Is(err, oauth.UseNonce) {
		err = ask() // the refusal brought the DPoP nonce that the issuer wants
	}
	if err != nil {
		return nil, err
	}
	reply, err := readTokenReply(body, &login)
	if err != nil {
		return nil, &UnusableReplyError{error: err, Refresh: refreshTokenIn(body)}
	}
	login.Access = reply.AccessToken
	login.Refresh = cmp.Or(reply.RefreshToken, login.Refresh)
	login.IssuedAt = now
	login.Expiry = reply.expiry(now)
	if reply.Scope != "" {
		login.Scopes = strings.Fields(reply.Scope)
	} else if login.Scopes == nil {
		login.Scopes = login.Asked // RFC 6749 §5.1
	}
	return &login, nil
}

func readTokenReply(body []byte, login *credfile.Login) (*tokenReply, error) {
	reply := new(tokenReply)
	if err := json.Unmarshal(body, reply); err != nil {
		return nil, unexpectedJSON(login.TokenEndpoint)
	}
	return reply, reply.check(login)
}

// refreshTokenIn returns the refresh token in a reply whose other members may be anything, or "".
func refreshTokenIn(body []byte) string {
	var reply struct {
		Token string `json:"refresh_token"`
	}
	_ = json.Unmarshal(body, &reply) // the token then stays empty
	return reply.Token
}

// check refuses a reply without an access token of the type that login needs.
func (r *tokenReply) check(login *credfile.Login) error {
	if login.Key != nil && strings.EqualFold(r.TokenType, "Bearer") {
		return fmt.Errorf("%q ignored the DPoP proof, and returned a token that is not bound to a key; it was not kept",
			login.TokenEndpoint)
	}
	fitsInHeader := r.AccessToken != "" && httpguts.ValidHeaderFieldValue(r.AccessToken)
	expectedType := strings.EqualFold(cmp.Or(r.TokenType, "Bearer"), TokenType(login))
	if !fitsInHeader || !expectedType {
		return fmt.Errorf("%q returned no usable %s token", login.TokenEndpoint, TokenType(login))
	}
	return nil
}

// expiry returns when the access token expires, or the zero time if the issuer does not say.
func (r *tokenReply) expiry(issuedAt time.Time) time.Time {
	seconds, _ := r.ExpiresIn.Float64() // zero if it is absent
	if seconds > 0 {
		return issuedAt.Add(time.Duration(min(seconds, maxExpiresIn) * float64(time.Second)))
	}
	return time.Time{}
}

// TokenType returns the scheme with which login's access token is sent.
func TokenType(login *credfile.Login) string {
	if login.Key != nil {
		return dpop.Scheme
	}
	return "Bearer"
}

// Revoke revokes login's refresh token. Without one it revokes the access token, unless that has expired.
func (c Client) Revoke(ctx context.Context, login *credfile.Login) error {
	form := url.Values{"token": {login.Refresh}, "token_type_hint": {"refresh_token"}}
	if login.Refresh == "" {
		if !login.Expiry.IsZero() && time.Now().After(login.Expiry) {
			return nil
		}
		form = url.Values{"token": {login.Access}, "token_type_hint": {"access_token"}}
	}
	if login.RevocationEndpoint == "" {
		return fmt.Errorf("the issuer %q has no revocation endpoint", login.Issuer)
	}
	return c.Post(ctx, login, "revocation_endpoint", login.RevocationEndpoint, form, nil)
}
