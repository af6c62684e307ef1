package identity

import (
	"context"
	"time"

	"github.com/usher-mcp/usher/internal/store"
)

// A client has its user's provider asked each time that it refreshes. A personal token never refreshes, so its use
// has the provider asked just as often: that is a routine check. Its failure refuses only a user who is overdue.

// maxRoutineInterval holds where tokens.access_ttl is longer, as it is where it was raised for a fixed header's sake.
const maxRoutineInterval = time.Hour

// routineInterval is the time between two routine checks of one user.
func (a *Accounts) routineInterval() time.Duration {
	return min(a.providers().accessTTL, maxRoutineInterval)
}

// NextRoutineCheck returns the time after which the use of u's personal tokens needs CheckRoutinely,
// or the zero time if it never does.
func (a *Accounts) NextRoutineCheck(ctx context.Context, u *store.User) (time.Time, error) {
	if u.Provider == "" {
		return time.Time{}, nil
	}
	account, err := a.Store.Account(ctx, u.ID)
	if err != nil {
		return time.Time{}, err
	}
	overdueAt, err := a.confirmedUntil(ctx, account)
	if err != nil {
		return time.Time{}, err
	}
	next := a.routineCheckAt(account)
	if !overdueAt.IsZero() && overdueAt.Before(next) {
		return overdueAt, nil
	}
	return next, nil
}

// routineCheckAt returns when account's next routine check is due. A provider that is down, or that cannot be asked,
// confirms nothing. So the time also counts from this process's last attempt, unless that ended in an error.
func (a *Accounts) routineCheckAt(account *store.Account) time.Time {
	last := a.openRecord(account).Confirmed
	stored, _ := a.sharedChecks.Load(a.checkKey(account, routineCheck))
	check, wasStarted := stored.(*sharedCheck)
	if wasStarted && check.hasEnded() && check.result == nil {
		last = check.endedAt
	}
	return last.Add(a.routineInterval())
}

// CheckRoutinely asks u's provider if that is due. All who call it at about the same time share one check.
func (a *Accounts) CheckRoutinely(ctx context.Context, u *store.User) error {
	check, err := a.joinDueCheck(ctx, u)
	if check == nil {
		return err
	}
	return check.await(ctx)
}

// PollRoutinely is CheckRoutinely without the wait: it returns nil until the check has ended. Call it again soon.
func (a *Accounts) PollRoutinely(ctx context.Context, u *store.User) error {
	check, err := a.joinDueCheck(ctx, u)
	if check == nil {
		return err
	}
	return check.poll()
}

// joinDueCheck returns the check that the use of a personal token needs now, or nil.
func (a *Accounts) joinDueCheck(ctx context.Context, u *store.User) (*sharedCheck, error) {
	account, overdue, err := a.readAccount(ctx, u)
	switch {
	case err != nil:
		return nil, err
	case overdue:
		return a.joinCheck(ctx, account), nil
	case !time.Now().After(a.routineCheckAt(account)):
		return nil, nil
	}
	run := func(ctx context.Context) error { return a.checkUnlessDown(ctx, account) }
	return a.share(ctx, a.checkKey(account, routineCheck), a.routineInterval(), run), nil
}
