package identity

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/upstream"
)

const (
	checkTimeout = 30 * time.Second
	checkLease   = checkTimeout + 15*time.Second
	checkPoll    = 50 * time.Millisecond
	// checkWait is how long a client's request waits for a provider. The check goes on without it.
	checkWait = 5 * time.Second
	// freshFor is the least life that is left in a token that a backend gets.
	freshFor = 30 * time.Second
	// vouchedFor is how long a sign-in can stand in for a check: time to read the consent page.
	vouchedFor = 5 * time.Minute
)

// Check asks u's provider about u, where it can. If the error wraps
// upstream.ErrRefused, every login of u's has ended. An outage is no error.
func (a *Accounts) Check(ctx context.Context, u *store.User) error {
	if u.Provider == "" {
		return nil
	}
	account, err := a.Store.Account(ctx, u.ID)
	if err != nil {
		return err
	}
	if err = a.await(ctx, account); errors.Is(err, upstream.ErrRefused) {
		return err
	} else if err != nil {
		a.Log.WarnContext(ctx, "cannot check a user with the provider; they stay signed in", "provider", u.Provider, "error", err.Error())
	}
	return nil
}

// CheckNewLogin is Check for a login that has no token yet. The first one after a
// sign-in rests on that sign-in, so the provider is not asked twice in a row.
func (a *Accounts) CheckNewLogin(ctx context.Context, u *store.User) error {
	if u.Provider == "" {
		return nil
	}
	account, err := a.Store.Account(ctx, u.ID)
	if err != nil {
		return err
	}
	if at := a.open(account).SignedIn; time.Since(at) < vouchedFor && a.providerOf(account) != nil {
		err := a.Store.Once(ctx, fmt.Sprintf("sign-in:%s:%d", u.ID, account.Version), at.Add(2*vouchedFor))
		if !errors.Is(err, store.ErrExists) {
			return err
		}
	}
	return a.Check(ctx, u)
}

// AccessToken returns a user's token from their provider, refreshed if need be.
// The error wraps upstream.ErrRefused if the user must sign in again.
func (a *Accounts) AccessToken(ctx context.Context, userID string) (string, error) {
	account, err := a.Store.Account(ctx, userID)
	if err != nil {
		return "", err
	}
	lives := func(t record, d time.Duration) bool {
		return t.Access != "" && (t.Expiry.IsZero() || time.Until(t.Expiry) > d)
	}
	if t := a.open(account); lives(t, freshFor) {
		return t.Access, nil
	}
	failed := a.await(ctx, account)
	if errors.Is(failed, upstream.ErrRefused) {
		return "", failed
	}
	if account, err = a.Store.Account(ctx, userID); err != nil {
		return "", err
	}
	switch t := a.open(account); {
	case lives(t, 0):
		return t.Access, nil
	case failed == nil && (t.Refresh == "" || !t.RefreshExpiry.IsZero() && time.Now().After(t.RefreshExpiry)):
		return "", a.expel(ctx, account, refusal("the provider's token has run out; sign in again"))
	}
	return "", oauth.Unavailable(errors.Join(errors.New("cannot refresh a token at the provider "+account.Provider), failed))
}

// await runs a check aside, so that a client that hangs up cannot make it lose a rotated token.
func (a *Accounts) await(ctx context.Context, account *store.Account) error {
	done := make(chan error, 1)
	go func() { done <- a.check(context.WithoutCancel(ctx), account) }()
	select {
	case err := <-done:
		return err
	case <-time.After(checkWait):
		return errors.New("it does not answer in time")
	}
}

// providerOf returns nil if the settings no longer have the provider that made account.
func (a *Accounts) providerOf(account *store.Account) *upstream.Provider {
	if p := a.Providers[account.Provider]; p != nil && p.Knows(account.Issuer, account.Subject) {
		return p
	}
	return nil
}

const errNotVouchedFor = refusal("the provider no longer vouches for the user")

// check has one process ask the provider. Others that want to know wait for it.
func (a *Accounts) check(ctx context.Context, account *store.Account) error {
	provider := a.providerOf(account)
	if provider == nil {
		return a.expel(ctx, account, refusal("the user's provider is no longer configured"))
	}
	if err := a.Store.LeaseAccount(ctx, account, time.Now().Add(checkLease)); errors.Is(err, store.ErrExists) {
		return a.follow(ctx, account)
	} else if err != nil {
		return err
	}
	bounded, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	last := a.open(account)
	id, tokens, verdict := provider.Recheck(bounded, account.Subject, last.Tokens)
	if id != nil {
		last.Claims = id.Lasting()
	}
	if account.Sealed == "" { // a request that raced with a refusal may have left a code or a grant
		verdict = errNotVouchedFor
	} else {
		account.Sealed = a.seal(account.UserID, record{Tokens: *tokens, Claims: last.Claims})
	}
	if verdict == nil && id != nil {
		var profile *store.User
		if profile, verdict = a.profile(bounded, account.Provider, id); verdict == nil {
			_, verdict = a.update(ctx, account.UserID, profile)
		}
	}
	if errors.Is(verdict, upstream.ErrRefused) {
		if now, err := a.Store.Account(ctx, account.UserID); err == nil && now.Version != account.Version {
			return nil // the user has just signed in again, which may be what ended the old token
		}
		// Before the lease ends, so that those who wait find their grants gone.
		if verdict = a.expel(ctx, account, verdict); errors.Is(verdict, upstream.ErrRefused) {
			account.Sealed = ""
		}
	}
	if err := a.Store.ReleaseAccount(ctx, account); err != nil && !errors.Is(err, store.ErrExists) {
		return errors.Join(verdict, err)
	}
	return verdict
}

func (a *Accounts) follow(ctx context.Context, before *store.Account) error {
	for deadline := time.Now().Add(checkWait); time.Now().Before(deadline); time.Sleep(checkPoll) {
		switch now, err := a.Store.Account(ctx, before.UserID); {
		case err != nil:
			return err
		case now.Version != before.Version && now.Sealed == "":
			return errNotVouchedFor
		case now.Version != before.Version:
			return nil
		}
	}
	return errors.New("another check is still under way")
}
