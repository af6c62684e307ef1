package identity

import (
	"context"
	"errors"
	"time"

	"github.com/usher-mcp/usher/internal/identity/provider"
	"github.com/usher-mcp/usher/internal/oauth"
)

// freshFor is the least life that is left in a token that a backend gets.
const freshFor = 30 * time.Second

// errTokenEnded is no verdict on the user: only the servers that get the token need a new sign-in.
const errTokenEnded = refusal("the provider's token, which this server needs, has run out; sign in again")

// lives reports whether the access token is good for another d.
func (r record) lives(d time.Duration) bool {
	return r.Access != "" && (r.Expiry.IsZero() || time.Until(r.Expiry) > d)
}

// ended reports whether only a new sign-in can bring an access token.
func (r record) ended() bool { return !r.lives(0) && !r.CanRefresh() }

// AccessToken returns a user's token from their provider, refreshed if need be.
// The error wraps upstream.ErrRefused if the user must sign in again.
func (a *Accounts) AccessToken(ctx context.Context, userID string) (string, error) {
	account, err := a.Store.Account(ctx, userID)
	if err != nil {
		return "", err
	}
	r := a.open(account)
	var failed error
	if !r.lives(freshFor) && r.CanRefresh() {
		if failed = a.await(ctx, account, checkWait); errors.Is(failed, provider.ErrRefused) {
			return "", failed
		}
		if account, err = a.Store.Account(ctx, userID); err != nil {
			return "", err
		}
		r = a.open(account)
	}
	switch {
	case r.lives(0):
		return r.Access, nil
	case r.ended():
		a.warnOfEndedTokens(ctx, account.Provider)
		return "", errTokenEnded
	}
	cause := errors.New("cannot refresh a token at the provider " + account.Provider)
	return "", oauth.Unavailable(errors.Join(cause, failed))
}

// CheckAccessToken returns the refusal that AccessToken is sure to give, or nil. It asks no provider.
func (a *Accounts) CheckAccessToken(ctx context.Context, userID string) error {
	account, err := a.Store.Account(ctx, userID)
	if err == nil && a.open(account).ended() {
		return errTokenEnded
	}
	return err
}
