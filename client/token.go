package client

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"golang.org/x/oauth2"

	"github.com/usher-mcp/usher/internal/oauth/discover"
	"github.com/usher-mcp/usher/internal/oauth/oauthclient"
)

// Token returns an access token for the server. It refreshes, or logs in, if it must.
func (c *Client) Token() (*oauth2.Token, error) { return c.TokenContext(context.Background()) }

// TokenContext is Token with a context, which can end the wait for the user or for another program.
func (c *Client) TokenContext(ctx context.Context) (*oauth2.Token, error) {
	login, err := c.current(ctx)
	if err != nil {
		return nil, err
	}
	if login == nil {
		login, err = c.obtain(ctx, need{})
		if err != nil {
			return nil, err
		}
	}
	token := &oauth2.Token{AccessToken: login.Access, TokenType: oauthclient.TokenType(login), Expiry: login.Expiry}
	return token.WithExtra(url.Values{"scope": {strings.Join(login.Scopes, " ")}}), nil
}

// TokenSource is for the Go SDK's transport. It returns nil while there is no
// login, so that the server's challenge can say what to ask for.
func (c *Client) TokenSource(ctx context.Context) (oauth2.TokenSource, error) {
	login, err := c.current(ctx)
	if login == nil {
		return nil, err
	}
	if login.Key != nil {
		return nil, errors.New("an OAuthHandler cannot send DPoP proofs; " +
			"make the Client the Transport of the SDK's HTTPClient instead")
	}
	return tokenSource{ctx, c}, nil
}

// tokenSource carries a context, which the method of oauth2.TokenSource does not take.
type tokenSource struct {
	ctx    context.Context
	client *Client
}

func (s tokenSource) Token() (*oauth2.Token, error) { return s.client.TokenContext(s.ctx) }

// Authorize is for the Go SDK's transport. It answers the challenge in res, and closes res.
func (c *Client) Authorize(ctx context.Context, req *http.Request, res *http.Response) error {
	n := need{challenge: new(discover.ChallengeOf(res))}
	_ = res.Body.Close()
	if res.StatusCode != http.StatusUnauthorized && !n.isStepUp() {
		return fmt.Errorf("%s answered %s, which no login would change", c.target.Name(), res.Status)
	}
	_, n.rejected, _ = strings.Cut(req.Header.Get("Authorization"), " ")
	_, err := c.obtain(ctx, n)
	return err
}
