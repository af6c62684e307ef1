package identity

import (
	"context"
	"time"

	"github.com/usher-mcp/usher/internal/store"
)

// sharedCheck is one check whose result many requests use. Its other fields may be read once done is closed.
type sharedCheck struct {
	done    chan struct{}
	result  error
	endedAt time.Time
}

// checkKind says why a shared check is made.
type checkKind int

const (
	overdueCheck checkKind = iota
	routineCheck
)

// sharedCheckKey has the time of the last confirmation, so that a new confirmation makes an earlier result void.
// So does a reload that changes the time between checks.
type sharedCheckKey struct {
	userID          string
	confirmedMillis int64
	kind            checkKind
	routineInterval time.Duration
}

func (a *Accounts) checkKey(account *store.Account, kind checkKind) sharedCheckKey {
	confirmed := a.openRecord(account).Confirmed
	return sharedCheckKey{
		userID:          account.UserID,
		confirmedMillis: confirmed.UnixMilli(),
		kind:            kind,
		routineInterval: a.routineInterval(),
	}
}

// share returns the check with this key, and starts it with run unless it is running or has ended within ttl.
func (a *Accounts) share(
	ctx context.Context, key sharedCheckKey, ttl time.Duration, run func(context.Context) error,
) *sharedCheck {
	stored, existed := a.sharedChecks.LoadOrStore(key, &sharedCheck{done: make(chan struct{})})
	check, _ := stored.(*sharedCheck)
	if existed {
		return check
	}
	go func() {
		check.result = run(context.WithoutCancel(ctx))
		check.endedAt = time.Now()
		close(check.done)
		time.AfterFunc(ttl, func() { a.sharedChecks.Delete(key) })
	}()
	return check
}

func (c *sharedCheck) hasEnded() bool {
	select {
	case <-c.done:
		return true
	default:
		return false
	}
}

// poll returns the result, or nil while there is none.
func (c *sharedCheck) poll() error {
	if !c.hasEnded() {
		return nil
	}
	return c.result
}

func (c *sharedCheck) await(ctx context.Context) error {
	select {
	case <-c.done:
		return c.result
	case <-ctx.Done():
		return ctx.Err()
	}
}
