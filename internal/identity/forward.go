package identity

import (
	"context"
	"errors"
	"time"

	"github.com/usher-mcp/usher/internal/identity/provider"
	"github.com/usher-mcp/usher/internal/oauth"
)

// refreshAhead is how long before its expiry a token is refreshed, so that a backend has time to use it.
const refreshAhead = 30 * time.Second

// errTokenExpired ends none of the user's logins: only the servers that get the token need a new sign-in.
const errTokenExpired = refusal("the provider's token, which this server needs, has run out; sign in again")

// accessValidFor reports whether the access token is valid for more than d from now.
func (r record) accessValidFor(d time.Duration) bool {
	if r.Access == "" {
		return false
	}
	return r.Expiry.IsZero() || time.Until(r.Expiry) > d
}

// needsSignIn reports whether only a new sign-in can bring an access token.
func (r record) needsSignIn() bool { return !r.accessValidFor(0) && !r.CanRefresh() }

// AccessToken returns a user's token from their provider, refreshed if need be.
// The error wraps provider.ErrRefused if the user must sign in again.
func (a *Accounts) AccessToken(ctx context.Context, userID string) (string, error) {
	account, err := a.Store.Account(ctx, userID)
	if err != nil {
		return "", err
	}
	rec := a.openRecord(account)
	var checkErr error
	if !rec.accessValidFor(refreshAhead) && rec.CanRefresh() {
		// A check refreshes the tokens. If it fails without a refusal, the old token may still be valid.
		checkErr = a.awaitCheck(ctx, account, checkWait)
		if errors.Is(checkErr, provider.ErrRefused) {
			return "", checkErr
		}
		account, err = a.Store.Account(ctx, userID)
		if err != nil {
			return "", err
		}
		rec = a.openRecord(account)
	}
	if rec.accessValidFor(0) {
		return rec.Access, nil
	}
	if rec.needsSignIn() {
		a.warnOfExpiredTokens(ctx, account.Provider)
		return "", errTokenExpired
	}
	cause := errors.New("cannot refresh a token at the provider " + account.Provider)
	return "", oauth.Unavailable(errors.Join(cause, checkErr))
}

// CheckAccessToken returns the refusal that AccessToken is sure to give, or nil. It asks no provider.
func (a *Accounts) CheckAccessToken(ctx context.Context, userID string) error {
	account, err := a.Store.Account(ctx, userID)
	if err != nil {
		return err
	}
	if a.openRecord(account).needsSignIn() {
		return errTokenExpired
	}
	return nil
}
