package identity

import (
	"context"
	"errors"
	"runtime"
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
	limits      config.RateLimits
	audit       audit.Sink
	hashing     *semaphore.Weighted
}

// NewLocal returns a Local over the users in st.
func NewLocal(st *store.Store, root keys.Secret, limits config.RateLimits, sink audit.Sink) *Local {
	return &Local{
		store:       st,
		throttleKey: root.For("throttles"),
		limits:      limits,
		audit:       sink,
		hashing:     semaphore.NewWeighted(int64(min(runtime.GOMAXPROCS(0), maxHashesAtOnce))),
	}
}

// Attempt is one try at a password.
type Attempt struct {
	Name, Password string
	// Device identifies a browser that has signed in under Name with its present password; else it is empty.
	Device string
}

// SignIn returns the user, ErrWrongPassword, or a 429 *oauth.Error.
func (l *Local) SignIn(ctx context.Context, attempt Attempt) (*store.User, error) {
	attempt.Name, _ = LocalName(attempt.Name) // A malformed name becomes "", which is an unknown one.

	// Check the throttles before waiting for a turn to hash, so that a throttled caller takes no place in the queue.
	if _, err := l.checkThrottles(ctx, attempt); err != nil {
		return nil, err
	}
	waitCtx, cancel := context.WithTimeout(ctx, hashWait)
	defer cancel()
	if err := l.hashing.Acquire(waitCtx, 1); err != nil {
		return nil, oauth.TooManyRequests(hashWait)
	}
	defer l.hashing.Release(1)
	// Check them again after the wait, so that guesses that were sent together cannot all pass.
	throttles, err := l.checkThrottles(ctx, attempt)
	if err != nil {
		return nil, err
	}

	user, err := l.store.UserNamed(ctx, attempt.Name)
	if errors.Is(err, store.ErrNotFound) {
		// This user has no name, so an unknown name is never logged. It may be a password in the wrong field.
		user = new(store.User)
	} else if err != nil {
		return nil, err
	}
	if passwordMatches(user.PasswordHash, attempt.Password) && !user.Disabled {
		return user, nil
	}
	if err := l.recordFailure(ctx, user, throttles); err != nil {
		return nil, err
	}
	return nil, ErrWrongPassword
}

// refusalEvent tells the operator why a sign-in was refused.
func refusalEvent(user *store.User) audit.Event {
	event := audit.Event{Type: audit.AuthFailure, User: user.Name, Detail: "sign-in refused"}
	switch {
	case user.Name == "":
		event.Reason = "no local user has that name"
	case user.Disabled:
		event.Reason = WhyNotAllowed(user)
	case user.PasswordHash == "":
		event.Reason = "the user has no password"
	default:
		event.Reason = "the password is wrong"
		return event
	}
	event.Detail += ": " + event.Reason
	return event
}

// recordFailure audits a refused sign-in, and counts it against throttles. If that uses one up, it audits that too.
func (l *Local) recordFailure(ctx context.Context, user *store.User, throttles []store.Throttle) error {
	l.audit.Record(ctx, refusalEvent(user))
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
