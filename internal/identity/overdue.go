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
	return a.joinCheck(ctx, account).poll()
}

func (a *Accounts) awaitSharedCheck(ctx context.Context, account *store.Account) error {
	return a.joinCheck(ctx, account).await(ctx)
}

// joinCheck returns the running or recent check of an overdue account, or else starts one.
// So a refused client that tries again and again does not flood the provider.
func (a *Accounts) joinCheck(ctx context.Context, account *store.Account) *sharedCheck {
	run := func(ctx context.Context) error { return a.checkOverdue(ctx, account, checkWait) }
	return a.share(ctx, a.checkKey(account, overdueCheck), sharedCheckTTL, run)
}
