package client

import (
	"context"
	"errors"
	"fmt"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/support/credfile"
)

// Logout revokes the server's tokens (RFC 7009), and forgets them with its trusted hosts and overrides.
// They are forgotten even if the issuer cannot be told; the error then says so.
func (c *Client) Logout(ctx context.Context) error {
	return c.withServerLock(ctx, func(a *attempt) error { return a.logOut(ctx) })
}

func (a *attempt) logOut(ctx context.Context) error {
	if a.state.Error == "" && len(a.state.Logins) == 0 && len(a.state.TrustHosts) == 0 {
		return fmt.Errorf("there is no login for %s; `usher login --list` shows those that there are", a.target.Name())
	}
	var notRevoked error
	for _, login := range a.state.Logins {
		if err := a.issuer().Revoke(ctx, login); err != nil {
			notRevoked = errors.Join(notRevoked, fmt.Errorf("the %s login: %w", oauth.GrantName(login.Grant), err))
		}
	}
	a.cached.Store(nil)
	a.cooldowns.end(signInReason)
	err := a.update(ctx, func(f *credfile.File) error {
		delete(f.Servers, a.serverKey)
		return nil
	})
	if err != nil {
		return err
	}
	if notRevoked != nil {
		return fmt.Errorf("all tokens are forgotten here, but these were not revoked: %w", notRevoked)
	}
	return nil
}
