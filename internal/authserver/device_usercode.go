package authserver

import (
	"context"
	"crypto/rand"
	"errors"
	"math/big"
	"sync"
	"time"
	"unicode"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/identity/session"
	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/servers"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/httpx"
)

const (
	// userCodeLetters has no vowels, so that no code is a word (RFC 8628 §6.1).
	userCodeLetters = "BCDFGHJKLMNPQRSTVWXZ"
	userCodeLength  = 8
)

func newUserCode() string {
	code := make([]byte, userCodeLength)
	for i := range code {
		n, _ := rand.Int(rand.Reader, big.NewInt(int64(len(userCodeLetters)))) // It never fails.
		code[i] = userCodeLetters[n.Int64()]
	}
	return normalizeUserCode(string(code))
}

// normalizeUserCode returns a code as it is shown, whatever case, spaces and dashes it was typed with.
func normalizeUserCode(typed string) string {
	var code []rune
	for _, r := range typed {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			code = append(code, unicode.ToUpper(r))
		}
	}
	if len(code) != userCodeLength {
		return string(code)
	}
	return string(code[:userCodeLength/2]) + "-" + string(code[userCodeLength/2:])
}

// userCodes finds device requests by their user codes, and limits the guessing of them (RFC 8628 §5.1).
type userCodes struct {
	root    keys.Secret
	servers *servers.Registry
	store   *store.Store
	audit   audit.Sink

	// guessing is held during a guess, so that codes that are sent together cannot all pass the throttle.
	guessing sync.Mutex
}

// storedForm returns a MAC of a user code. A plain hash of so short a code could be reversed.
func (c *userCodes) storedForm(code string) string { return c.root.For("user codes").MAC(code) }

// guess returns the unanswered request with this user code. For a wrong code it returns store.ErrNotFound, and counts
// it. If the user or their network has tried too many wrong ones, it looks nothing up, and returns how long to wait.
func (c *userCodes) guess(
	ctx context.Context, user *session.User, code string,
) (device *store.Device, wait time.Duration, err error) {
	throttles := c.throttles(ctx, user)
	c.guessing.Lock()
	defer c.guessing.Unlock()
	for _, throttle := range throttles {
		wait, err = c.store.ThrottleDelay(ctx, throttle)
		if wait > 0 || err != nil {
			return nil, wait, err
		}
	}
	device, err = c.store.WaitingDevice(ctx, c.storedForm(code))
	if !errors.Is(err, store.ErrNotFound) {
		return device, 0, err
	}
	c.audit.Record(ctx, audit.Event{Type: audit.AuthFailure, User: user.Name, Detail: "wrong device code"})
	if err := c.store.AddToThrottle(ctx, throttles...); err != nil {
		return nil, 0, err
	}
	return nil, 0, err
}

// throttles returns the limits on wrong codes, for the user and for their network. Both follow the limit on sign-ins.
func (c *userCodes) throttles(ctx context.Context, user *session.User) []store.Throttle {
	limits := c.servers.Config().RateLimits
	if !limits.Enabled {
		return nil
	}
	const usersPerNetwork = 10
	interval := time.Duration(float64(time.Second) / limits.SignIn.Rate)
	burst := limits.SignIn.Burst
	return []store.Throttle{
		{
			Name:     "device user:" + user.ID,
			Interval: interval,
			Burst:    burst,
		},
		{
			Name:     "device address:" + oauth.Hash(httpx.Network(ctx)),
			Interval: interval / usersPerNetwork,
			Burst:    burst * usersPerNetwork,
		},
	}
}
