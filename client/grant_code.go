package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/support/credfile"
)

const loginTimeout = 5 * time.Minute

var errNoAnswer = errors.New("the sign-in was not finished in time")

// codeGrant is RFC 6749 §4.1, with PKCE and a loopback callback (RFC 8252).
func (a *attempt) codeGrant(ctx context.Context, login *credfile.Login, m *oauth.ServerMetadata) (*credfile.Login, error) {
	fixed, former := cmp.Or(a.cfg.RedirectURL, login.Client.RedirectURI), ""
	if r := a.registration(m.Issuer); r != nil {
		former = r.RedirectURI // not every issuer lets the port vary
	}
	cb, err := listen(ctx, cmp.Or(fixed, former, defaultRedirect), m)
	if err != nil && fixed == "" {
		cb, err = listen(ctx, defaultRedirect, m)
	}
	if err != nil {
		return nil, err
	}
	defer cb.close()
	if err := a.identify(ctx, login, m, cb.uri); err != nil {
		return nil, err
	}
	page, err := url.Parse(m.AuthorizationEndpoint)
	if err != nil {
		return nil, err
	}
	verifier, query := oauth.NewSecret(), page.Query()
	maps.Copy(query, scoped(url.Values{
		"response_type": {"code"}, "client_id": {login.Client.ID}, "redirect_uri": {cb.uri}, "state": {cb.state},
		"code_challenge": {oauth.Hash(verifier)}, "code_challenge_method": {"S256"}, "resource": {login.Resource},
	}, login.Asked))
	if slices.Contains(login.Asked, policy.OfflineAccess) {
		query.Set("prompt", "consent") // OpenID Connect Core §11
	}
	if err := bindCode(query, login); err != nil {
		return nil, err
	}
	page.RawQuery, page.Fragment = query.Encode(), ""

	a.say("To sign in, open:\n\n  %s\n\n", page)
	if err := a.cfg.OpenURL(page.String()); err != nil && a.cfg.Input == nil {
		return nil, fmt.Errorf("%w: cannot open a browser (%w); run `usher login %s`", ErrLoginRequired, err, a.target.Name())
	} else if err != nil {
		a.say("No browser was opened: %v.\n", err)
	}
	if a.cfg.Input != nil {
		a.say("If the browser is on another machine, paste here the address at which it ends.\n")
	}
	code, err := a.await(ctx, cb)
	if err != nil {
		return nil, err
	}
	return a.redeem(ctx, *login, url.Values{"grant_type": {oauth.GrantCode}, "code": {code}, "code_verifier": {verifier}, "redirect_uri": {cb.uri}})
}

func (a *attempt) await(ctx context.Context, cb *callback) (code string, err error) {
	for lines, timeout := a.lines(), time.After(loginTimeout); ; {
		select {
		case query := <-cb.responses:
			return cb.read(query)
		case line, more := <-lines:
			if pasted, err := url.Parse(line); err == nil && cb.expects(pasted.Query()) {
				return cb.read(pasted.Query())
			} else if !more {
				lines = nil
			} else if line != "" {
				a.say("That is not this sign-in's address. The right one begins with %s\n", cb.uri)
			}
		case <-timeout:
			return "", errNoAnswer
		case <-ctx.Done():
			return "", ctx.Err()
		}
	}
}
