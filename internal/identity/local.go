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
	"github.com/usher-mcp/usher/internal/support/httpx"
)

// ErrWrongPassword covers an unknown name and a disabled user too.
var ErrWrongPassword = errors.New("wrong user name or password")

const (
	hashWait = 15 * time.Second
	// wider is how many times the limit of one account at one address an
	// address has over all accounts, and an account over all addresses.
	wider = 10
)

// Local signs local users in.
type Local struct {
	store   *store.Store
	names   keys.Secret
	limits  config.RateLimits
	audit   audit.Sink
	hashing *semaphore.Weighted // each hash takes 19 MiB
}

// NewLocal returns a Local over the users in st.
func NewLocal(st *store.Store, root keys.Secret, limits config.RateLimits, sink audit.Sink) *Local {
	return &Local{
		store: st, names: root.For("throttles"), limits: limits, audit: sink,
		hashing: semaphore.NewWeighted(int64(min(runtime.GOMAXPROCS(0), 4))),
	}
}

// Attempt is one try at a password.
type Attempt struct {
	Name, Password string
	// Device identifies a browser that has signed in under Name with its present password; else it is empty.
	Device string
}

// SignIn returns the user, ErrWrongPassword, or a 429 *oauth.Error.
func (l *Local) SignIn(ctx context.Context, a Attempt) (*store.User, error) {
	a.Name, _ = LocalName(a.Name) // a malformed name is an unknown one
	// Once before the queue, so that a throttled caller takes no place in it, and
	// once after, so that guesses sent together cannot all pass.
	if _, err := l.admit(ctx, a); err != nil {
		return nil, err
	}
	queue, cancel := context.WithTimeout(ctx, hashWait)
	defer cancel()
	if l.hashing.Acquire(queue, 1) != nil {
		return nil, oauth.TooManyRequests(hashWait)
	}
	defer l.hashing.Release(1)
	throttles, err := l.admit(ctx, a)
	if err != nil {
		return nil, err
	}

	u, err := l.store.UserNamed(ctx, a.Name)
	if errors.Is(err, store.ErrNotFound) {
		u = new(store.User) // an unknown name is never logged: it may be a password in the wrong field
	} else if err != nil {
		return nil, err
	}
	if passwordMatches(u.PasswordHash, a.Password) && !u.Disabled {
		return u, nil
	}
	l.audit.Record(ctx, audit.Event{Type: audit.AuthFailure, User: u.Name, Detail: "sign-in refused"})
	if err := l.store.AddToThrottle(ctx, throttles...); err != nil {
		return nil, err
	}
	for _, t := range throttles {
		if wait, _ := l.store.ThrottleDelay(ctx, t); wait > 0 {
			l.audit.Record(ctx, audit.Event{Type: audit.RateLimitExceeded, User: u.Name, Detail: "limit sign_in"})
			break
		}
	}
	return nil, ErrWrongPassword
}

// admit returns the throttles that a wrong guess will spend. A stranger cannot
// lock a user out: a known device has a throttle to itself, and an account under
// attack from many addresses still gives each other address one try.
func (l *Local) admit(ctx context.Context, a Attempt) ([]store.Throttle, error) {
	if !l.limits.Enabled {
		return nil, nil
	}
	throttle := func(key string, times int) store.Throttle {
		return store.Throttle{
			Name:     "sign-in:" + l.names.MAC(key),
			Interval: time.Duration(float64(time.Second) / l.limits.SignIn.Rate / float64(times)),
			Burst:    l.limits.SignIn.Burst * times,
		}
	}
	if a.Device != "" {
		device := throttle("device "+a.Device, 1)
		return []store.Throttle{device}, l.pass(ctx, device)
	}
	from := httpx.Network(ctx)
	pair, address, account := throttle("pair "+from+" "+a.Name, 1), throttle("address "+from, wider), throttle("account "+a.Name, wider)
	wait, err := l.store.ThrottleDelay(ctx, account)
	if err != nil {
		return nil, err
	}
	if wait > 0 {
		pair.Burst = 1
		return []store.Throttle{pair, address}, l.pass(ctx, pair, address)
	}
	return []store.Throttle{pair, address, account}, l.pass(ctx, pair, address)
}

func (l *Local) pass(ctx context.Context, throttles ...store.Throttle) error {
	for _, t := range throttles {
		wait, err := l.store.ThrottleDelay(ctx, t)
		if err != nil {
			return err
		}
		if wait > 0 {
			return oauth.TooManyRequests(wait)
		}
	}
	return nil
}
