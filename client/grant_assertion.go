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
	"github.com/usher-mcp/usher/internal/oauth/oauthclient"
	"github.com/usher-mcp/usher/internal/support/credfile"
)

// assertionGrant presents a JWT as the grant (RFC 7523 §2.1): a workload's own, or one from the user's provider.
func (a *attempt) assertionGrant(ctx context.Context, login credfile.Login) (*credfile.Login, error) {
	form := url.Values{"grant_type": {oauth.GrantJWTBearer}}
	var assertion string
	var err error
	switch {
	case a.cfg.Enterprise != nil:
		// The form names no scopes, because the provider's assertion does.
		assertion, err = a.identityAssertion(ctx, &login)
	case a.cfg.Assertion != nil:
		assertion, err = a.workloadAssertion(ctx, &login)
		oauthclient.SetScope(form, login.Asked)
	default:
		err = errors.New("this login came from an assertion, which is not stored; " +
			"give --assertion-file or --id-token-file again")
	}
	if err != nil {
		return nil, err
	}
	form.Set("assertion", assertion)
	return a.redeem(ctx, login, form)
}

// workloadAssertion reads the workload's JWT, and binds it to login's issuer.
func (a *attempt) workloadAssertion(ctx context.Context, login *credfile.Login) (string, error) {
	assertion, err := readJWT(ctx, "assertion", a.cfg.Assertion)
	if err != nil {
		return "", err
	}
	if err := a.bindFingerprints(ctx, login, assertionFingerprint(assertion)); err != nil {
		return "", err
	}
	return assertion, nil
}

// readJWT returns what source yields, without a byte order mark or the space around it. Errors call it what.
func readJWT(ctx context.Context, what string, source func(context.Context) (string, error)) (string, error) {
	text, err := source(ctx)
	if err != nil {
		return "", fmt.Errorf("cannot read the %s: %w", what, err)
	}
	text = strings.TrimSpace(strings.TrimPrefix(text, "\ufeff"))
	if text == "" {
		return "", fmt.Errorf("the %s is empty", what)
	}
	return text, nil
}

// assertionFingerprint is the same for each JWT that a platform gives one workload
// for one audience. An assertion whose claims cannot be read stands for itself.
func assertionFingerprint(assertion string) string {
	var claims jwt.Claims
	parsed, err := jwt.ParseSigned(assertion, accesstoken.Algorithms)
	if err == nil {
		err = parsed.UnsafeClaimsWithoutVerification(&claims)
	}
	if err != nil {
		return oauth.Hash("assertion " + assertion)
	}
	return oauth.Hash(fmt.Sprintf("assertion %q %q %q", claims.Issuer, claims.Subject, claims.Audience))
}
