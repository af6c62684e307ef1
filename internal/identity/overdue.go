package identity

import (
	"context"
	"time"

	"github.com/usher-mcp/usher/internal/store"
)

// sharedCheckTTL is how long the uses of an overdue user's tokens and sessions share the result of one check.
const sharedCheckTTL = 10 * time.Second

// CheckIfOverdue is Check for what is used too often to ask each time. It asks only about a user who is overdue.
func (a *Accounts) CheckIfOverdue(ctx context.Context, u *store.User) error {
	account, overdue, err := a.readAccount(ctx, u)
	if err != nil || !overdue {
		return err
	}
	return a.awaitSharedCheck(ctx, account)
}

// CheckSession is CheckIfOverdue for a browser's session. It accepts the
// session of a user who is between their sign-in and their first code.
func (a *Accounts) CheckSession(ctx context.Context, u *store.User) error {
	account, overdue, err := a.readAccount(ctx, u)
	if err != nil || !overdue {
		return err
	}
	if a.signedInRecently(account) {
		markedUntil, err := a.Store.MarkedUntil(ctx, signInMark(account))
		if err == nil && markedUntil.IsZero() { // CheckNewLogin has not used the sign-in yet
			return nil
		}
	}
	return a.awaitSharedCheck(ctx, account)
}

// PollIfOverdue is CheckIfOverdue without the wait: it returns nil until the check has ended. Call it again soon.
func (a *Accounts) PollIfOverdue(ctx context.Context, u *store.User) error {
	account, overdue, err := a.readAccount(ctx, u)
	if err != nil || !overdue {
		return err
	}
	check := a.joinCheck(ctx, account)
	select {
	case <-check.done:
		return check.result
	default:
		return nil
	}
}

// sharedCheck is one run of checkOverdue. Its result may be read once done is closed.
type sharedCheck struct {
	done   chan struct{}
	result error
}

// sharedCheckKey has the time of the last confirmation, so that a new confirmation makes an earlier result void.
type sharedCheckKey struct {
	userID          string
	confirmedMillis int64
}

func (a *Accounts) awaitSharedCheck(ctx context.Context, account *store.Account) error {
	check := a.joinCheck(ctx, account)
	select {
	case <-check.done:
		return check.result
	case <-ctx.Done():
		return ctx.Err()
	}
}

// joinCheck returns the running or recent check of account, or else starts one.
// So a refused client that tries again and again does not flood the provider.
func (a *Accounts) joinCheck(ctx context.Context, account *store.Account) *sharedCheck {
	key := sharedCheckKey{userID: account.UserID, confirmedMillis: a.openRecord(account).Confirmed.UnixMilli()}
	stored, existed := a.sharedChecks.LoadOrStore(key, &sharedCheck{done: make(chan struct{})})
	check, _ := stored.(*sharedCheck)
	if existed {
		return check
	}
	go func() {
		check.result = a.checkOverdue(context.WithoutCancel(ctx), account, checkWait)
		close(check.done)
		time.AfterFunc(sharedCheckTTL, func() { a.sharedChecks.Delete(key) })
	}()
	return check
}
