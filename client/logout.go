package client

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/support/credfile"
)

// Logout revokes the server's tokens (RFC 7009), and forgets them with its trusted hosts.
// They are forgotten even if the issuer cannot be told; the error then says so.
func (c *Client) Logout(ctx context.Context) error {
	return c.locked(ctx, func(a *attempt) error {
		if a.state.Error == "" && len(a.state.Logins)+len(a.state.TrustHosts) == 0 {
			return fmt.Errorf("there is no login for %s; `usher login --list` shows those that there are", c.target.Name())
		}
		var untold error
		for _, login := range a.state.Logins {
			if err := a.revoke(ctx, login); err != nil {
				untold = errors.Join(untold, fmt.Errorf("the %s login: %w", oauth.GrantName(login.Grant), err))
			}
		}
		c.cached.Store(nil)
		c.pauses.end(signInPause)
		if err := c.update(ctx, func(f *credfile.File) error { delete(f.Servers, c.key); return nil }); err != nil {
			return err
		}
		if untold != nil {
			return fmt.Errorf("all tokens are forgotten here, but these were not revoked: %w", untold)
		}
		return nil
	})
}

func (a *attempt) revoke(ctx context.Context, login *credfile.Login) error {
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
	return a.post(ctx, login, "revocation_endpoint", login.RevocationEndpoint, form, nil)
}
