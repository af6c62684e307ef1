package identity

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/usher-mcp/usher/internal/identity/provider"
	"github.com/usher-mcp/usher/internal/store"
)

// Providers say "this user is gone" in many ways, and some look like an outage. So a user keeps
// access only for max_unconfirmed after the provider's last good answer. After that they are overdue:
// each use has the provider asked, and is refused unless it confirms them. Nothing is deleted.

const errUnconfirmed = refusal("the identity provider has not confirmed this account for too long; sign in again")

const (
	// clockSetting is when this database began to record confirmations. It stands in for those of older accounts.
	clockSetting = "confirmations_since"
	// maxTokenGrace is the longest that an access token is used past max_unconfirmed without a check.
	maxTokenGrace = time.Hour
	// sharedFor is how long the uses of an overdue user's tokens and sessions share one check.
	sharedFor = 10 * time.Second
)

// Start reads, or at the first start sets, the time from which older accounts count as confirmed.
func (a *Accounts) Start(ctx context.Context) error {
	if len(a.Settings) == 0 {
		return nil
	}
	text, err := a.Store.Setting(ctx, clockSetting)
	if errors.Is(err, store.ErrNotFound) {
		err = a.Store.InitSetting(ctx, clockSetting, time.Now().UTC().Format(time.RFC3339Nano))
		if err == nil || errors.Is(err, store.ErrExists) { // another replica was first
			text, err = a.Store.Setting(ctx, clockSetting)
		}
	}
	if err == nil {
		a.clockStart, err = time.Parse(time.RFC3339Nano, text)
	}
	if err != nil {
		return fmt.Errorf("reading since when providers' users are confirmed: %w", err)
	}
	return nil
}

// passed reports whether there is a deadline, and it is over.
func passed(deadline time.Time) bool { return !deadline.IsZero() && time.Now().After(deadline) }

// confirmedUntil returns when account's user is overdue, or the zero time if never.
func (a *Accounts) confirmedUntil(ctx context.Context, account *store.Account) (time.Time, error) {
	settings, r := a.Settings[account.Provider], a.open(account)
	if settings.MaxUnconfirmed == 0 {
		return time.Time{}, nil
	}
	if !settings.MaxUnconfirmedSet && r.Refresh == "" {
		// The default would have all users of a provider that cannot be asked sign in every day.
		// This goes by the provider, since a user can take offline_access out of their own sign-in.
		if can, err := a.canBeAskedLater(ctx, account.Provider); !can || err != nil {
			return time.Time{}, err
		}
	}
	if r.Confirmed.IsZero() {
		return a.clockStart.Add(settings.MaxUnconfirmed), nil
	}
	return r.Confirmed.Add(settings.MaxUnconfirmed), nil
}

// checkOverdue asks the provider about an overdue user, and refuses them unless it confirms them within wait.
func (a *Accounts) checkOverdue(ctx context.Context, account *store.Account, wait time.Duration) error {
	failed := a.await(ctx, account, wait)
	if errors.Is(failed, provider.ErrRefused) || errors.Is(failed, errUnrecorded) {
		return failed
	}
	after, err := a.Store.Account(ctx, account.UserID)
	if err != nil {
		return err
	}
	if a.open(after).Confirmed.After(a.open(account).Confirmed) {
		return nil
	}
	details := []any{"provider", account.Provider, "user", account.Provider + ":" + account.Subject}
	if failed != nil {
		details = append(details, "error", failed.Error())
	}
	const message = "the provider has not confirmed a user for max_unconfirmed; they are refused until it does"
	a.Log.WarnContext(ctx, message, details...)
	return errUnconfirmed
}

// NextCheck returns the time after which u's access tokens and open requests need
// CheckInUse, or the zero time if they never do. A token of ordinary length ends before.
func (a *Accounts) NextCheck(ctx context.Context, u *store.User) (time.Time, error) {
	if u.Provider == "" {
		return time.Time{}, nil
	}
	account, err := a.Store.Account(ctx, u.ID)
	if err != nil {
		return time.Time{}, err
	}
	until, err := a.confirmedUntil(ctx, account)
	if until.IsZero() {
		return until, err
	}
	return until.Add(min(a.AccessTTL, maxTokenGrace)), nil
}

// CheckSession is CheckInUse for a browser's session, which holds while its user is on the way to their first code.
func (a *Accounts) CheckSession(ctx context.Context, u *store.User) error {
	account, overdue, err := a.overdueAccount(ctx, u)
	if !overdue {
		return err
	}
	if mark, ok := a.recentSignIn(account); ok {
		if spent, err := a.Store.MarkedUntil(ctx, mark); spent.IsZero() {
			return err
		}
	}
	return a.checkShared(ctx, account)
}

// CheckInUse is Check for what is used too often to ask each time. It asks only about a user who is overdue.
func (a *Accounts) CheckInUse(ctx context.Context, u *store.User) error {
	account, overdue, err := a.overdueAccount(ctx, u)
	if !overdue {
		return err
	}
	return a.checkShared(ctx, account)
}

// PollInUse is CheckInUse without the wait: it returns nil until the check has ended. Call it again soon.
func (a *Accounts) PollInUse(ctx context.Context, u *store.User) error {
	account, overdue, err := a.overdueAccount(ctx, u)
	if !overdue {
		return err
	}
	c := a.joinCheck(ctx, account)
	select {
	case <-c.done:
		return c.verdict
	default:
		return nil
	}
}

func (a *Accounts) overdueAccount(ctx context.Context, u *store.User) (_ *store.Account, overdue bool, _ error) {
	account, err := a.Store.Account(ctx, u.ID)
	if err != nil {
		return nil, false, err
	}
	until, err := a.confirmedUntil(ctx, account)
	return account, passed(until), err
}

// sharedCheck is one checkOverdue, and its result once done is closed.
type sharedCheck struct {
	done    chan struct{}
	verdict error
}

func (a *Accounts) checkShared(ctx context.Context, account *store.Account) error {
	c := a.joinCheck(ctx, account)
	select {
	case <-c.done:
		return c.verdict
	case <-ctx.Done():
		return ctx.Err()
	}
}

// joinCheck returns the running or recent check of account, or else starts one.
// So a refused client that tries again and again does not flood the provider.
func (a *Accounts) joinCheck(ctx context.Context, account *store.Account) *sharedCheck {
	type key struct {
		user      string
		confirmed int64 // a new confirmation makes the last verdict void
	}
	k := key{account.UserID, a.open(account).Confirmed.UnixMilli()}
	found, running := a.sharedChecks.LoadOrStore(k, &sharedCheck{done: make(chan struct{})})
	c, _ := found.(*sharedCheck)
	if !running {
		go func() {
			c.verdict = a.checkOverdue(context.WithoutCancel(ctx), account, checkWait)
			close(c.done)
			time.AfterFunc(sharedFor, func() { a.sharedChecks.Delete(k) })
		}()
	}
	return c
}
