package identity

import (
	"context"
	"errors"
	"time"

	"github.com/usher-mcp/usher/internal/identity/provider"
	"github.com/usher-mcp/usher/internal/store"
)

// Providers say "this user is gone" in many ways, and some look like an outage. So a user keeps
// access only for max_unconfirmed after the provider's last good answer. After that they are overdue:
// at each use Usher asks the provider, and refuses the user unless it confirms them. Nothing is deleted.

const errUnconfirmed = refusal("the identity provider has not confirmed this account for too long; sign in again")

const (
	// confirmationsSinceSetting names the time at which this database began to record confirmations.
	// An older account, which has none, counts as confirmed at that time.
	confirmationsSinceSetting = "confirmations_since"
	// maxTokenGrace is the longest that an access token is used past max_unconfirmed without a check.
	maxTokenGrace = time.Hour
)

// loadConfirmationsSince reads confirmationsSinceSetting, after setting it to now if it is missing.
func (a *Accounts) loadConfirmationsSince(ctx context.Context) (time.Time, error) {
	text, err := a.Store.Setting(ctx, confirmationsSinceSetting)
	if errors.Is(err, store.ErrNotFound) {
		err = a.Store.InitSetting(ctx, confirmationsSinceSetting, time.Now().UTC().Format(time.RFC3339Nano))
		// store.ErrExists means that another replica was first, and then its time counts.
		if err != nil && !errors.Is(err, store.ErrExists) {
			return time.Time{}, err
		}
		text, err = a.Store.Setting(ctx, confirmationsSinceSetting)
	}
	if err != nil {
		return time.Time{}, err
	}
	return time.Parse(time.RFC3339Nano, text)
}

// confirmedUntil returns when account's user becomes overdue, or the zero time if they never do.
func (a *Accounts) confirmedUntil(ctx context.Context, account *store.Account) (time.Time, error) {
	settings := a.settingsOf(account.Provider)
	if settings.MaxUnconfirmed == 0 {
		return time.Time{}, nil
	}
	rec := a.openRecord(account)
	if !settings.MaxUnconfirmedSet && rec.Refresh == "" {
		// The default limit does not apply to a provider that cannot be asked, or all its users would have to
		// sign in every day. What counts is the provider and not this account, since a user can take
		// offline_access out of their own sign-in.
		canBeAsked, err := a.canBeAskedLater(ctx, account.Provider)
		if err != nil || !canBeAsked {
			return time.Time{}, err
		}
	}
	if rec.Confirmed.IsZero() {
		return a.providers().confirmationsSince.Add(settings.MaxUnconfirmed), nil
	}
	return rec.Confirmed.Add(settings.MaxUnconfirmed), nil
}

// readAccount returns u's account, and whether u is overdue.
func (a *Accounts) readAccount(ctx context.Context, u *store.User) (account *store.Account, overdue bool, err error) {
	account, err = a.Store.Account(ctx, u.ID)
	if err != nil {
		return nil, false, err
	}
	until, err := a.confirmedUntil(ctx, account)
	if err != nil {
		return nil, false, err
	}
	overdue = !until.IsZero() && time.Now().After(until)
	return account, overdue, nil
}

// checkOverdue asks the provider about an overdue user, and refuses them unless it confirms them within wait.
func (a *Accounts) checkOverdue(ctx context.Context, account *store.Account, wait time.Duration) error {
	checkErr := a.awaitCheck(ctx, account, wait)
	if errors.Is(checkErr, provider.ErrRefused) || errors.Is(checkErr, errUnrecorded) {
		return checkErr
	}
	// A check can end without an error and confirm nothing, so only the stored time tells.
	after, err := a.Store.Account(ctx, account.UserID)
	if err != nil {
		return err
	}
	if a.openRecord(after).Confirmed.After(a.openRecord(account).Confirmed) {
		return nil
	}
	details := []any{"provider", account.Provider, "user", account.Provider + ":" + account.Subject}
	if checkErr != nil {
		details = append(details, "error", checkErr.Error())
	}
	const message = "the provider has not confirmed a user for max_unconfirmed; they are refused until it does"
	a.Log.WarnContext(ctx, message, details...)
	return errUnconfirmed
}

// NextCheck returns the time after which u's access tokens and open requests need CheckIfOverdue,
// or the zero time if they never do. A token with the usual lifetime expires before that time.
func (a *Accounts) NextCheck(ctx context.Context, u *store.User) (time.Time, error) {
	if u.Provider == "" {
		return time.Time{}, nil
	}
	account, err := a.Store.Account(ctx, u.ID)
	if err != nil {
		return time.Time{}, err
	}
	until, err := a.confirmedUntil(ctx, account)
	if err != nil || until.IsZero() {
		return time.Time{}, err
	}
	return until.Add(min(a.providers().accessTTL, maxTokenGrace)), nil
}
