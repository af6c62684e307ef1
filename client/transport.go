package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"golang.org/x/oauth2"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/discover"
	"github.com/usher-mcp/usher/internal/support/credfile"
)

// maxRetries bounds how often one request is sent again with another token.
const maxRetries = 3

// RoundTrip sends req with a token. After a 401, or a 403 that asks for more scopes, it obtains
// another and sends req again. It refuses a request to any origin but the server's.
func (c *Client) RoundTrip(req *http.Request) (*http.Response, error) {
	ctx := req.Context()
	body, err := replayable(req)
	if err != nil {
		return nil, err
	}
	if oauth.Origin(req.URL) != oauth.Origin(c.target.URL) {
		return nil, fmt.Errorf("this client is for %s, and sends nothing to %s", c.target.Name(), oauth.Origin(req.URL))
	}
	login, err := c.current(ctx)
	if err != nil {
		return nil, err
	}
	for try := 0; ; try++ {
		res, err := c.send(req, body, login)
		if err != nil {
			return nil, err
		}
		if res.StatusCode != http.StatusUnauthorized && login != nil {
			c.pauses.end(signInPause)
		}
		if res.StatusCode != http.StatusUnauthorized && res.StatusCode != http.StatusForbidden || try == maxRetries {
			return res, nil
		}
		n := need{challenge: new(discover.ChallengeOf(res)), retried: try > 0, watched: true}
		if res.StatusCode == http.StatusForbidden && !n.stepUp() {
			return res, nil
		}
		if login != nil {
			n.rejected = login.Access
		}
		if login, err = c.obtain(ctx, n); errors.Is(err, errFutile) {
			return res, nil
		}
		if _ = res.Body.Close(); err != nil {
			return nil, err
		}
	}
}

// send repeats a request once if the server asks for a nonce (RFC 9449 §9).
func (c *Client) send(req *http.Request, body opener, login *credfile.Login) (*http.Response, error) {
	for again := true; ; again = false {
		res, err := c.sendOnce(req, body, login)
		if err != nil || !c.nonces.server.note(res) || !again || res.StatusCode != http.StatusUnauthorized || discover.ChallengeOf(res).Error != oauth.UseNonce {
			return res, err
		}
		_ = res.Body.Close()
	}
}

func (c *Client) sendOnce(req *http.Request, body opener, login *credfile.Login) (_ *http.Response, err error) {
	req = req.Clone(req.Context())
	if login != nil {
		req.Header.Set("Authorization", tokenType(login)+" "+login.Access)
		if err := c.nonces.server.prove(req, login, login.Access); err != nil {
			return nil, err
		}
	}
	if req.GetBody = nil; body != nil {
		req.GetBody = body.untilRead()
		if req.Body, err = req.GetBody(); err != nil {
			return nil, err
		}
	}
	return cmp.Or(c.cfg.Transport, http.DefaultTransport).RoundTrip(req)
}

// Token returns an access token for the server. It refreshes, or logs in, if it must.
func (c *Client) Token() (*oauth2.Token, error) { return c.TokenContext(context.Background()) }

// TokenContext is Token with a context, which can end the wait for a person or for another program.
func (c *Client) TokenContext(ctx context.Context) (*oauth2.Token, error) {
	return source{ctx, c}.Token()
}

type source struct {
	ctx    context.Context
	client *Client
}

func (s source) Token() (*oauth2.Token, error) {
	login, err := s.client.current(s.ctx)
	if login == nil && err == nil {
		login, err = s.client.obtain(s.ctx, need{})
	}
	if err != nil {
		return nil, err
	}
	token := &oauth2.Token{AccessToken: login.Access, TokenType: tokenType(login), Expiry: login.Expiry}
	return token.WithExtra(url.Values{"scope": {strings.Join(login.Scopes, " ")}}), nil
}

// TokenSource is for the Go SDK's transport. It returns nil while there is no
// login, so that the server's challenge can say what to ask for.
func (c *Client) TokenSource(ctx context.Context) (oauth2.TokenSource, error) {
	if login, err := c.current(ctx); login == nil {
		return nil, err
	} else if login.Key != nil {
		return nil, errors.New("an OAuthHandler cannot send DPoP proofs; make the Client the Transport of the SDK's HTTPClient instead")
	}
	return source{ctx, c}, nil
}

// Authorize is for the Go SDK's transport. It answers the challenge in res, and closes res.
func (c *Client) Authorize(ctx context.Context, req *http.Request, res *http.Response) error {
	n := need{challenge: new(discover.ChallengeOf(res))}
	if _ = res.Body.Close(); res.StatusCode != http.StatusUnauthorized && !n.stepUp() {
		return fmt.Errorf("%s answered %s, which no login would change", c.target.Name(), res.Status)
	}
	_, n.rejected, _ = strings.Cut(req.Header.Get("Authorization"), " ")
	_, err := c.obtain(ctx, n)
	return err
}

// Login obtains new tokens, whether or not there are some already. Calls that overlap share one login.
func (c *Client) Login(ctx context.Context) error {
	_, err := c.obtain(ctx, need{anew: true})
	return err
}
