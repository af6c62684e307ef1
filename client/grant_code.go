package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/discover"
	"github.com/usher-mcp/usher/internal/oauth/oauthclient"
	"github.com/usher-mcp/usher/internal/support/credfile"
)

// loginTimeout is how long the user has to finish in the browser.
const loginTimeout = 5 * time.Minute

var errNoAnswer = errors.New("the sign-in was not finished in time")

// codeGrant runs the authorization code grant (RFC 6749 §4.1), with PKCE and a loopback callback (RFC 8252).
func (a *attempt) codeGrant(
	ctx context.Context, login *credfile.Login, issuer discover.Issuer,
) (*credfile.Login, error) {
	cb, err := a.openCallback(ctx, login, issuer)
	if err != nil {
		return nil, err
	}
	defer cb.close()
	if err := a.identify(ctx, login, issuer.ServerMetadata, cb.uri); err != nil {
		return nil, err
	}
	request := oauthclient.Authorization{RedirectURI: cb.uri, State: cb.state, Verifier: oauth.NewSecret()}
	request.Thumbprint, err = proofThumbprint(login)
	if err != nil {
		return nil, err
	}
	page, err := a.issuer().AuthorizationURL(issuer.AuthorizationEndpoint, login, request)
	if err != nil {
		return nil, err
	}
	if a.cfg.ClientID != "" && a.cfg.RedirectURL == "" {
		a.say("The redirect URI is %s. %s.\n", cb.uri, redirectAdvice)
	}
	if err := a.showSignInPage(page.String()); err != nil {
		return nil, err
	}
	code, err := a.awaitCode(ctx, cb)
	if errors.Is(err, errNoAnswer) {
		return nil, withCause(err, a.pageAdvice(login, page.Query()))
	}
	if err != nil {
		return nil, a.target.ExplainRefusal(err, page.Query())
	}
	return a.redeem(ctx, *login, request.TokenForm(code))
}

// openCallback chooses the redirect URL, and listens there.
func (a *attempt) openCallback(ctx context.Context, login *credfile.Login, issuer discover.Issuer) (*callback, error) {
	configured := cmp.Or(a.cfg.RedirectURL, login.Client.RedirectURI)
	if configured != "" {
		return startCallback(ctx, configured, issuer)
	}
	// Prefer the address of an earlier registration, because not every issuer lets the port vary.
	preferred := defaultRedirect
	registered := a.storedRegistration(issuer.Issuer)
	if registered != nil && registered.RedirectURI != "" {
		preferred = registered.RedirectURI
	}
	cb, err := startCallback(ctx, preferred, issuer)
	if err != nil {
		return startCallback(ctx, defaultRedirect, issuer)
	}
	return cb, nil
}

// showSignInPage prints the page's address and opens it. It can do without
// a browser if the user can paste the address at which the sign-in ends.
func (a *attempt) showSignInPage(page string) error {
	canPaste := a.cfg.Input != nil
	a.say("To sign in, open:\n\n  %s\n\n", page)
	if err := a.cfg.OpenURL(page); err != nil {
		if !canPaste {
			return fmt.Errorf("%w: cannot open a browser (%w); %s%s",
				ErrLoginRequired, err, a.loginAdvice(), a.storeAdvice())
		}
		a.say("No browser was opened: %v.\n", err)
	}
	if canPaste {
		a.say("If the browser is on another machine, paste here the address at which it ends.\n")
	}
	return nil
}

// awaitCode waits for the authorization response, from the browser or pasted by the user, and returns its code.
func (a *attempt) awaitCode(ctx context.Context, cb *callback) (string, error) {
	lines := a.inputLines()
	timeout := time.After(loginTimeout)
	for {
		select {
		case query := <-cb.responses:
			return oauthclient.CodeFrom(cb.issuer, query)
		case line, ok := <-lines:
			if !ok {
				lines = nil // the input has ended, but the browser may still call back
				continue
			}
			pasted, err := url.Parse(line)
			if err == nil && cb.expects(pasted.Query()) {
				return oauthclient.CodeFrom(cb.issuer, pasted.Query())
			}
			if line != "" {
				a.say("That is not this sign-in's address. The right one begins with %s\n", cb.uri)
			}
		case <-timeout:
			return "", errNoAnswer
		case <-ctx.Done():
			return "", ctx.Err()
		}
	}
}
