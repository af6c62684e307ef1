package identity

import (
	"context"
	"errors"
	"runtime"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
)

// ErrWrongPassword covers an unknown name and a disabled user too.
var ErrWrongPassword = errors.New("wrong user name or password")

const (
	// maxHashesAtOnce bounds memory, since each hash of a password takes 19 MiB.
	maxHashesAtOnce = 4
	// hashWait is how long a sign-in waits for its turn to hash.
	hashWait = 15 * time.Second
)

// Local signs local users in.
type Local struct {
	store       *store.Store
	throttleKey keys.Secret // keeps typed names and addresses out of the names of stored throttles
	limits      atomic.Pointer[config.RateLimits]
	audit       audit.Sink
	hashing     *semaphore.Weighted
}

// NewLocal returns a Local over the users in st.
func NewLocal(st *store.Store, root keys.Secret, limits config.RateLimits, sink audit.Sink) *Local {
	l := &Local{
		store:       st,
		throttleKey: root.For("throttles"),
		audit:       sink,
		hashing:     semaphore.NewWeighted(int64(min(runtime.GOMAXPROCS(0), maxHashesAtOnce))),
	}
	l.SetLimits(limits)
	return l
}

// SetLimits puts other limits in force.
func (l *Local) SetLimits(limits config.RateLimits) { l.limits.Store(&limits) }

// Attempt is one try at a password.
type Attempt struct {
	Name, Password string // Name may be the user's email address
	// Device identifies a browser that has signed in under Name with its present password; else it is empty.
	Device string
}

// SignIn returns the user, ErrWrongPassword, or a 429 *oauth.Error.
func (l *Local) SignIn(ctx context.Context, attempt Attempt) (*store.User, error) {
	// Check the throttles before waiting for a turn to hash, so that a throttled caller takes no place in the queue.
	if _, _, err := l.findUnlessThrottled(ctx, attempt); err != nil {
		return nil, err
	}
	if err := l.awaitTurnToHash(ctx); err != nil {
		return nil, err
	}
	defer l.hashing.Release(1)
	// Check them again after the wait, so that guesses that were sent together cannot all pass.
	meant, throttles, err := l.findUnlessThrottled(ctx, attempt)
	if err != nil {
		return nil, err
	}

	// The stand-in has no name, so an unknown name is never logged. It may be a password in the wrong field.
	user := new(store.User)
	if len(meant) == 1 {
		user = meant[0]
	}
	if passwordMatches(user.PasswordHash, attempt.Password) && !user.Disabled {
		return user, nil
	}
	event := refusalEvent(user)
	if len(meant) > 1 {
		event = refusalEventFor(user, "several local users have that address, so each must sign in by name")
	}
	l.audit.Record(ctx, event)
	if err := l.countFailure(ctx, user, throttles); err != nil {
		return nil, err
	}
	return nil, ErrWrongPassword
}

// findUnlessThrottled returns the users whom attempt can mean, and the throttles that a wrong guess
// counts against. If the guess has to wait, it returns a 429 *oauth.Error.
func (l *Local) findUnlessThrottled(ctx context.Context, attempt Attempt) ([]*store.User, []store.Throttle, error) {
	meant, err := FindLocalUsers(ctx, l.store, attempt.Name)
	if err != nil {
		return nil, nil, err
	}
	throttles, err := l.checkThrottles(ctx, throttledAccount(attempt.Name, meant), attempt.Device)
	return meant, throttles, err
}

// awaitTurnToHash takes one place of l.hashing, which the caller must release, or returns a 429 *oauth.Error.
func (l *Local) awaitTurnToHash(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, hashWait)
	defer cancel()
	if err := l.hashing.Acquire(ctx, 1); err != nil {
		return oauth.TooManyRequests(hashWait)
	}
	return nil
}

// refusalEvent tells the operator why a sign-in was refused.
func refusalEvent(user *store.User) audit.Event {
	switch {
	case user.Name == "":
		return refusalEventFor(user, "no local user has that name")
	case user.Disabled:
		return refusalEventFor(user, WhyNotAllowed(user))
	case user.PasswordHash == "":
		return refusalEventFor(user, "the user has no password")
	}
	event := refusalEventFor(user, "the password is wrong")
	event.Detail = "sign-in refused" // The usual reason is not repeated there.
	return event
}

func refusalEventFor(user *store.User, reason string) audit.Event {
	return audit.Event{Type: audit.AuthFailure, User: user.Name, Detail: "sign-in refused: " + reason, Reason: reason}
}

// countFailure counts a refused sign-in against throttles. If that uses one up, it audits that.
func (l *Local) countFailure(ctx context.Context, user *store.User, throttles []store.Throttle) error {
	if err := l.store.AddToThrottle(ctx, throttles...); err != nil {
		return err
	}
	for _, throttle := range throttles {
		wait, _ := l.store.ThrottleDelay(ctx, throttle)
		if wait > 0 {
			l.audit.Record(ctx, audit.Event{Type: audit.RateLimitExceeded, User: user.Name, Detail: "limit sign_in"})
			break
		}
	}
	return nil
}
