package identity

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/usher-mcp/usher/internal/identity/provider"
	"github.com/usher-mcp/usher/internal/store"
)

// A check asks a provider whether a user is still there, and applies the answer to that user.
const (
	// checkTimeout is how long the provider has to answer.
	checkTimeout = 30 * time.Second
	// checkLease is how long a check has an account's tokens to itself.
	checkLease = checkTimeout + 15*time.Second
	// checkPoll is how often a request looks whether another's lease has ended.
	checkPoll = 50 * time.Millisecond
	// checkWait is how long a client's request waits for a provider. The check goes on without it.
	checkWait = 5 * time.Second
	// overdueWait takes the place of checkWait where the client would be refused without an answer.
	overdueWait = 15 * time.Second
	// recentSignInAge is how long a sign-in can take the place of a check: time enough to read the consent page.
	recentSignInAge = 5 * time.Minute
)

// errUnrecorded marks a check that failed in Usher's own store, which says nothing about the provider.
var errUnrecorded = errors.New("cannot record a check with the provider")

// errAlreadyRefused is the result of a check of an account whose record an earlier refusal has erased.
const errAlreadyRefused = refusal("the provider no longer vouches for the user")

// Check asks u's provider about u, where it can. If the error wraps provider.ErrRefused, u may have no tokens:
// either the provider has refused u, and every login of u's has ended, or it has not confirmed u for max_unconfirmed.
// A shorter outage is no error.
func (a *Accounts) Check(ctx context.Context, u *store.User) error {
	if u.Provider == "" {
		return nil
	}
	account, overdue, err := a.readAccount(ctx, u)
	if err != nil {
		return err
	}
	if overdue {
		return a.checkOverdue(ctx, account, overdueWait)
	}
	return a.checkUnlessDown(ctx, account)
}

// checkUnlessDown asks the provider about a user who is not overdue. Only a refusal is an error.
func (a *Accounts) checkUnlessDown(ctx context.Context, account *store.Account) error {
	err := a.awaitCheck(ctx, account, checkWait)
	if errors.Is(err, provider.ErrRefused) {
		return err
	}
	if err != nil {
		const message = "cannot check a user with the provider; they stay signed in"
		a.Log.WarnContext(ctx, message, "provider", account.Provider, "error", err.Error())
	}
	return nil
}

// CheckNewLogin is Check for a login that has no token yet. The first one after a
// sign-in relies on that sign-in, so that the provider is not asked twice in a row.
func (a *Accounts) CheckNewLogin(ctx context.Context, u *store.User) error {
	if u.Provider == "" {
		return nil
	}
	account, err := a.Store.Account(ctx, u.ID)
	if err != nil {
		return err
	}
	if a.signedInRecently(account) {
		err := a.Store.MarkOnce(ctx, signInMark(account), time.Now().Add(2*recentSignInAge))
		alreadyUsed := errors.Is(err, store.ErrExists)
		if !alreadyUsed {
			return err
		}
	}
	return a.Check(ctx, u)
}

// signedInRecently reports whether account's last sign-in is recent enough to take the place of a check.
func (a *Accounts) signedInRecently(account *store.Account) bool {
	return time.Since(a.openRecord(account).SignedIn) < recentSignInAge && a.providerOf(account) != nil
}

// signInMark names the mark which records that a sign-in has taken the place of a check. It can do so only once.
func signInMark(account *store.Account) string {
	return fmt.Sprintf("sign-in:%s:%d", account.UserID, account.Version)
}

// awaitCheck starts a check, and waits for it no longer than wait. The check runs in a goroutine
// of its own, so that a client that hangs up cannot make it lose a rotated refresh token.
func (a *Accounts) awaitCheck(ctx context.Context, account *store.Account, wait time.Duration) error {
	accountCopy := *account // The check changes its account, maybe after this function has returned.
	done := make(chan error, 1)
	go func() { done <- a.runCheck(context.WithoutCancel(ctx), &accountCopy, wait) }()
	select {
	case err := <-done:
		return err
	case <-time.After(wait):
		return errors.New("it does not answer in time")
	}
}

// runCheck asks the provider while it has the account's lease, since a refresh token may work only once.
// If another request, in any process, has the lease, it waits for that one's result instead.
func (a *Accounts) runCheck(ctx context.Context, account *store.Account, wait time.Duration) error {
	idp := a.providerOf(account)
	if idp == nil {
		return a.endLogins(ctx, account, refusal("the user's provider is no longer configured"))
	}
	err := a.Store.LeaseAccount(ctx, account, time.Now().Add(checkLease))
	if errors.Is(err, store.ErrExists) {
		return a.awaitOtherCheck(ctx, account, wait)
	}
	if err != nil {
		return fmt.Errorf("%w: %w", errUnrecorded, err)
	}

	var result error
	if account.Sealed == "" {
		// End the logins once more: a request that raced with the refusal may have left a code or a grant.
		result = errAlreadyRefused
	} else {
		var next record
		next, result = a.askProvider(ctx, idp, account)
		account.Sealed = a.sealRecord(account.UserID, next)
	}

	if errors.Is(result, provider.ErrRefused) {
		current, err := a.Store.Account(ctx, account.UserID)
		if err == nil && current.Version != account.Version {
			return nil // The user has just signed in again, which may be what made the old token invalid.
		}
		// End the logins before the lease, so that those who wait for this check find their grants gone.
		result = a.endLogins(ctx, account, result)
		loginsEnded := errors.Is(result, provider.ErrRefused)
		if loginsEnded {
			account.Sealed = ""
		}
	}

	// store.ErrExists means that a sign-in has stored newer tokens, which are the ones to keep.
	if err := a.Store.ReleaseAccount(ctx, account); err != nil && !errors.Is(err, store.ErrExists) {
		return errors.Join(result, errUnrecorded, err)
	}
	return result
}

// askProvider asks idp about account's user, and applies the answer to that user. The caller
// must store the returned record even after an error, because the old refresh token may be spent.
func (a *Accounts) askProvider(ctx context.Context, idp *provider.Provider, account *store.Account) (record, error) {
	timeoutCtx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	last := a.openRecord(account)
	if !last.CanAsk() {
		a.warnOfExpiredTokens(ctx, account.Provider)
	}
	id, tokens, recheckErr := idp.Recheck(timeoutCtx, account.Subject, last.Tokens)
	a.noteRefreshToken(ctx, account.Provider, tokens)
	next := record{Tokens: *tokens, Claims: last.Claims}

	// The claims of a partial answer are applied, although the check as a whole has failed.
	if partial, ok := errors.AsType[*provider.PartialAnswer](recheckErr); ok {
		completed, err := idp.Complete(account.Subject, partial, last.Claims, tokens)
		if err != nil {
			return next, err
		}
		id = completed
	}
	if id == nil {
		return next, recheckErr
	}
	next.Claims = id.Lasting()

	// An answer that cannot be applied confirms nothing.
	unconfirmed := next
	unconfirmed.Confirmed = last.Confirmed
	profile, err := a.profile(timeoutCtx, account.Provider, id)
	if err != nil {
		return unconfirmed, err
	}
	if _, err := a.updateUser(ctx, account.UserID, profile); err != nil {
		return unconfirmed, err
	}
	return next, recheckErr
}

// awaitOtherCheck waits until the account's version rises, as it does when another check ends.
// It returns a refusal if that check has erased the record.
func (a *Accounts) awaitOtherCheck(ctx context.Context, before *store.Account, wait time.Duration) error {
	deadline := time.Now().Add(wait)
	for time.Now().Before(deadline) {
		current, err := a.Store.Account(ctx, before.UserID)
		if err != nil {
			return err
		}
		if current.Version != before.Version {
			if current.Sealed == "" {
				return errAlreadyRefused
			}
			return nil
		}
		time.Sleep(checkPoll)
	}
	return errors.New("another check is still under way")
}
