package client

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/accesstoken"
	"github.com/usher-mcp/usher/internal/oauth/discover"
	"github.com/usher-mcp/usher/internal/support/credfile"
)

// Enterprise is MCP's enterprise-managed authorization: the user's identity provider, not a consent
// page, decides. The client trades the user's ID token there for a grant, and takes that to the issuer.
type Enterprise struct {
	// Issuer is the provider: the only party that gets the ID token.
	Issuer string
	// ClientID and ClientSecret are the client's at the provider. The secret may be empty.
	ClientID, ClientSecret string
	// IDToken returns the user's current ID token. It is called for each new access token.
	IDToken func(context.Context) (string, error)
}

func (c *Config) asserts() bool { return c.Assertion != nil || c.Enterprise != nil }

// checkAssertions also chooses the grant that they imply.
func (c *Config) checkAssertions() error {
	switch e := c.Enterprise; {
	case !c.asserts() && c.Grant == oauth.GrantAssertion:
		return errors.New("the grant jwt_bearer needs --assertion-file, or --idp-issuer, --idp-client-id and --id-token-file")
	case !c.asserts():
		return nil
	case c.Grant != "" && c.Grant != oauth.GrantAssertion:
		return fmt.Errorf("an assertion or an ID token is for the grant jwt_bearer, not %s", oauth.GrantName(c.Grant))
	case e == nil:
	case c.Assertion != nil:
		return errors.New("give either a workload's assertion or an ID token")
	case e.ClientID == "" || e.IDToken == nil || !oauth.IsSecure(e.Issuer):
		return errors.New("an ID token (--id-token-file) needs its provider's https URL (--idp-issuer) and the client's id there (--idp-client-id)")
	case c.ClientID+c.MetadataURL == "":
		return errors.New("an ID token also needs the client's id at the server's issuer (--client-id)")
	}
	c.Grant = oauth.GrantAssertion
	return nil
}

// assertionGrant is RFC 7523 §2.1.
func (a *attempt) assertionGrant(ctx context.Context, login credfile.Login) (_ *credfile.Login, err error) {
	form, signed := url.Values{"grant_type": {oauth.GrantAssertion}}, ""
	switch {
	case a.cfg.Enterprise != nil: // the provider's answer says which scopes
		signed, err = a.identityGrant(ctx, &login)
	case a.cfg.Assertion != nil:
		if signed, err = read(ctx, "assertion", a.cfg.Assertion); err == nil {
			err = a.bindMarks(ctx, &login, assertionMark(signed))
		}
		form = scoped(form, login.Asked)
	default:
		err = errors.New("this login came from an assertion, which is not stored; give --assertion-file or --id-token-file again")
	}
	if err != nil {
		return nil, err
	}
	form.Set("assertion", signed)
	return a.redeem(ctx, login, form)
}

func read(ctx context.Context, what string, from func(context.Context) (string, error)) (string, error) {
	text, err := from(ctx)
	if err != nil {
		return "", fmt.Errorf("cannot read the %s: %w", what, err)
	}
	if text = strings.TrimSpace(strings.TrimPrefix(text, "\ufeff")); text == "" {
		return "", fmt.Errorf("the %s is empty", what)
	}
	return text, nil
}

// assertionMark is the same for each JWT that a platform gives one workload for one audience.
func assertionMark(signed string) string {
	var c jwt.Claims
	if parsed, err := jwt.ParseSigned(signed, accesstoken.Algorithms); err == nil && parsed.UnsafeClaimsWithoutVerification(&c) == nil {
		return fmt.Sprintf("assertion %q %q %q", c.Issuer, c.Subject, c.Audience)
	}
	return "assertion " + signed
}

// identityGrant trades the ID token for an ID-JAG. Nothing that the server says or is trusted for bears on where it goes.
func (a *attempt) identityGrant(ctx context.Context, login *credfile.Login) (string, error) {
	e := a.cfg.Enterprise
	issuer, err := discover.ParseServer(e.Issuer)
	if err != nil {
		return "", fmt.Errorf("--idp-issuer: %w", err)
	}
	provider := discover.Target{URL: issuer, Strict: a.target.Strict}
	via, err := provider.Client(a.cfg.Transport)
	if err != nil {
		return "", err
	}
	if a.cfg.Transport == nil {
		defer via.CloseIdleConnections()
	}
	m, err := discover.Server(ctx, via, e.Issuer)
	if err != nil {
		return "", err
	}
	if provider.Pin("token_endpoint", m.TokenEndpoint) != nil {
		return "", fmt.Errorf("token_endpoint host mismatch: the provider %s names the endpoint %q, and an ID token goes only to its own domain, over https. Nothing was sent", e.Issuer, m.TokenEndpoint)
	}
	idToken, err := read(ctx, "ID token", e.IDToken)
	if err != nil {
		return "", err
	}
	id := credfile.Identity{ID: e.ClientID, Method: oauth.AuthNone}
	if e.ClientSecret != "" {
		id.Method = secretMethod(m)
	}
	req, err := formRequest(ctx, m.TokenEndpoint, id, e.ClientSecret, scoped(url.Values{
		"grant_type": {oauth.GrantExchange}, "requested_token_type": {oauth.TypeIdentityGrant}, "audience": {login.Issuer}, "resource": {login.Resource},
		"subject_token": {idToken}, "subject_token_type": {oauth.TypeID},
	}, login.Asked))
	if err != nil {
		return "", err
	}
	var reply struct {
		Token string `json:"access_token"`
		Type  string `json:"issued_token_type"`
	}
	if err := call(via, req, &reply, new(nonce)); err != nil {
		return "", err
	}
	// Any other token of the provider's must not reach the issuer.
	if reply.Token == "" || reply.Type != oauth.TypeIdentityGrant {
		return "", fmt.Errorf("%q returned no identity assertion grant", m.TokenEndpoint)
	}
	return reply.Token, nil
}
