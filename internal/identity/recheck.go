package identity

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/usher-mcp/usher/internal/identity/provider"
	"github.com/usher-mcp/usher/internal/store"
)

const (
	checkTimeout = 30 * time.Second
	checkLease   = checkTimeout + 15*time.Second
	checkPoll    = 50 * time.Millisecond
	// checkWait is how long a client's request waits for a provider. The check goes on without it.
	checkWait = 5 * time.Second
	// overdueWait takes its place where the client would be refused without an answer.
	overdueWait = 15 * time.Second
	// vouchedFor is how long a sign-in can stand in for a check: time to read the consent page.
	vouchedFor = 5 * time.Minute
)

// errUnrecorded marks a check that failed in Usher's own store, which says nothing about the provider.
var errUnrecorded = errors.New("cannot record a check with the provider")

// Check asks u's provider about u, where it can. If the error wraps upstream.ErrRefused,
// u may have no tokens: the provider has refused, and every login of u's has ended, or it
// has not confirmed u for max_unconfirmed. A shorter outage is no error.
func (a *Accounts) Check(ctx context.Context, u *store.User) error {
	if u.Provider == "" {
		return nil
	}
	account, err := a.Store.Account(ctx, u.ID)
	if err != nil {
		return err
	}
	until, err := a.confirmedUntil(ctx, account)
	if err != nil {
		return err
	}
	if passed(until) {
		return a.checkOverdue(ctx, account, overdueWait)
	}
	if err = a.await(ctx, account, checkWait); errors.Is(err, provider.ErrRefused) {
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
	if mark, ok := a.recentSignIn(account); ok {
		if err := a.Store.MarkOnce(ctx, mark, time.Now().Add(2*vouchedFor)); !errors.Is(err, store.ErrExists) {
			return err
		}
	}
	return a.Check(ctx, u)
}

// recentSignIn reports whether a sign-in is recent enough to stand in for a check.
// It can do so once, and the mark with that name records that it has.
func (a *Accounts) recentSignIn(account *store.Account) (mark string, ok bool) {
	recent := time.Since(a.open(account).SignedIn) < vouchedFor && a.providerOf(account) != nil
	return fmt.Sprintf("sign-in:%s:%d", account.UserID, account.Version), recent
}

// await runs a check aside, so that a client that hangs up cannot make it lose a rotated token.
func (a *Accounts) await(ctx context.Context, account *store.Account, wait time.Duration) error {
	done, own := make(chan error, 1), *account // the check changes its copy, maybe after this has returned
	go func() { done <- a.check(context.WithoutCancel(ctx), &own, wait) }()
	select {
	case err := <-done:
		return err
	case <-time.After(wait):
		return errors.New("it does not answer in time")
	}
}

// providerOf returns nil if the settings no longer have the provider that made account.
func (a *Accounts) providerOf(account *store.Account) *provider.Provider {
	if p := a.Providers[account.Provider]; p != nil && p.Knows(account.Issuer, account.Subject) {
		return p
	}
	return nil
}

const errNotVouchedFor = refusal("the provider no longer vouches for the user")

// check has one process ask the provider. Others that want to know wait for it.
func (a *Accounts) check(ctx context.Context, account *store.Account, wait time.Duration) error {
	idp := a.providerOf(account)
	if idp == nil {
		return a.expel(ctx, account, refusal("the user's provider is no longer configured"))
	}
	if err := a.Store.LeaseAccount(ctx, account, time.Now().Add(checkLease)); errors.Is(err, store.ErrExists) {
		return a.follow(ctx, account, wait)
	} else if err != nil {
		return fmt.Errorf("%w: %w", errUnrecorded, err)
	}
	var verdict error = errNotVouchedFor // a request that raced with a refusal may have left a code or a grant
	if account.Sealed != "" {
		var next record
		next, verdict = a.ask(ctx, idp, account)
		account.Sealed = a.seal(account.UserID, next)
	}
	if errors.Is(verdict, provider.ErrRefused) {
		if now, err := a.Store.Account(ctx, account.UserID); err == nil && now.Version != account.Version {
			return nil // the user has just signed in again, which may be what ended the old token
		}
		// Before the lease ends, so that those who wait find their grants gone.
		if verdict = a.expel(ctx, account, verdict); errors.Is(verdict, provider.ErrRefused) {
			account.Sealed = ""
		}
	}
	if err := a.Store.ReleaseAccount(ctx, account); err != nil && !errors.Is(err, store.ErrExists) {
		return errors.Join(verdict, errUnrecorded, err)
	}
	return verdict
}

// ask has the provider speak, and applies what it says to the user. The record is to be kept even after an error.
func (a *Accounts) ask(ctx context.Context, idp *provider.Provider, account *store.Account) (record, error) {
	bounded, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	last := a.open(account)
	if !last.CanAsk() {
		a.warnOfEndedTokens(ctx, account.Provider)
	}
	id, tokens, verdict := idp.Recheck(bounded, account.Subject, last.Tokens)
	a.noteRefreshToken(ctx, account.Provider, tokens)
	next := record{Tokens: *tokens, Claims: last.Claims}
	if partial, ok := errors.AsType[*provider.PartialAnswer](verdict); ok {
		var err error
		if id, err = idp.Complete(account.Subject, partial, last.Claims, tokens); err != nil {
			return next, err
		}
	}
	if id == nil {
		return next, verdict
	}
	next.Claims = id.Lasting()
	profile, err := a.profile(bounded, account.Provider, id)
	if err == nil {
		_, err = a.update(ctx, account.UserID, profile)
	}
	if err != nil {
		next.Confirmed = last.Confirmed // an answer that could not be applied confirms nothing
		return next, err
	}
	return next, verdict
}

func (a *Accounts) follow(ctx context.Context, before *store.Account, wait time.Duration) error {
	for deadline := time.Now().Add(wait); time.Now().Before(deadline); time.Sleep(checkPoll) {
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
