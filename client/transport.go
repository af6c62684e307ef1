package client

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/discover"
	"github.com/usher-mcp/usher/internal/oauth/oauthclient"
	"github.com/usher-mcp/usher/internal/support/credfile"
)

// maxRetries bounds how often one request is sent again with another token.
const maxRetries = 3

// RoundTrip sends req with a token. After a 401, or a 403 that asks for more scopes, it obtains
// another and sends req again. It refuses a request to any origin but the server's.
func (c *Client) RoundTrip(req *http.Request) (*http.Response, error) {
	ctx := req.Context()
	body, err := takeBody(req)
	if err != nil {
		return nil, err
	}
	if oauth.Origin(req.URL) != oauth.Origin(c.target.URL) {
		return nil, fmt.Errorf("this client is for %s, and sends nothing to %s", c.target.Name(), oauth.Origin(req.URL))
	}
	if c.target.Extras.ReplacesOAuth() {
		return c.sendOnce(req, body, nil)
	}
	login, err := c.current(ctx)
	if err != nil {
		return nil, err
	}
	for retries := 0; ; retries++ {
		res, err := c.send(req, body, login)
		if err != nil {
			return nil, err
		}
		unauthorized := res.StatusCode == http.StatusUnauthorized
		forbidden := res.StatusCode == http.StatusForbidden
		if login != nil && !unauthorized {
			c.cooldowns.end(signInReason) // the server took the token
		}
		challenged := unauthorized || forbidden
		if !challenged || retries == maxRetries {
			return res, nil
		}
		n := need{challenge: new(discover.ChallengeOf(res)), rejectedWasNew: retries > 0, reportsSuccess: true}
		if forbidden && !n.isStepUp() {
			return res, nil
		}
		if login != nil {
			n.rejected = login.Access
		}
		login, err = c.obtain(ctx, n)
		if errors.Is(err, errStillRefused) {
			return res, nil // the caller gets the server's own refusal
		}
		_ = res.Body.Close()
		if err != nil {
			return nil, err
		}
	}
}

// send sends req with login's token, and repeats it once if the server asks for a DPoP nonce (RFC 9449 §9).
func (c *Client) send(req *http.Request, body bodyOpener, login *credfile.Login) (*http.Response, error) {
	for repeated := false; ; repeated = true {
		res, err := c.sendOnce(req, body, login)
		if err != nil {
			return res, err
		}
		gotNonce := c.nonces.server.note(res)
		if repeated || !gotNonce || !asksForNonce(res) {
			return res, nil
		}
		_ = res.Body.Close()
	}
}

func asksForNonce(res *http.Response) bool {
	return res.StatusCode == http.StatusUnauthorized && discover.ChallengeOf(res).Error == oauth.UseNonce
}

// sendOnce sends a copy of req. It adds no token if login is nil, and no body if body is nil.
func (c *Client) sendOnce(req *http.Request, body bodyOpener, login *credfile.Login) (*http.Response, error) {
	req = req.Clone(req.Context())
	if login != nil {
		req.Header.Set("Authorization", oauthclient.TokenType(login)+" "+login.Access)
		if err := c.nonces.server.prove(req, login, login.Access); err != nil {
			return nil, err
		}
	}
	req.GetBody = nil
	if body != nil {
		req.GetBody = body.untilRead()
		opened, err := req.GetBody()
		if err != nil {
			return nil, err
		}
		req.Body = opened
	}
	return c.transport.RoundTrip(req)
}
