package identity

import (
	"context"
	"time"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/httpx"
)

// wideLimitFactor multiplies rate_limits.sign_in, which is the limit of one account at one address.
// The result is the limit of an address over all accounts, and that of an account over all addresses.
const wideLimitFactor = 10

// throttledAccount names the account that a guess counts against: the same one whether its user's name or address
// was typed. A text that means no one user counts as an account too, or the throttle would tell which exist.
func throttledAccount(typed string, meant []*store.User) string {
	if len(meant) != 1 {
		return foldTyped(typed)
	}
	if meant[0].ThrottleID == "" {
		return meant[0].Name
	}
	return meant[0].Name + " " + meant[0].ThrottleID
}

// checkThrottles returns a 429 *oauth.Error if a guess has to wait, and the throttles that a wrong guess counts
// against. Nobody can lock a user out by guessing: a known device has a throttle to itself, and an account that is
// under attack from many addresses still gives each other address one try.
func (l *Local) checkThrottles(ctx context.Context, accountName, deviceID string) ([]store.Throttle, error) {
	limits := l.limits.Load()
	if !limits.Enabled {
		return nil, nil
	}
	if deviceID != "" {
		device := l.throttle(limits.SignIn, "device "+deviceID+" "+accountName, 1)
		return []store.Throttle{device}, l.refuseIfThrottled(ctx, device)
	}

	network := httpx.Network(ctx)
	accountAtAddress := l.throttle(limits.SignIn, "pair "+network+" "+accountName, 1)
	address := l.throttle(limits.SignIn, "address "+network, wideLimitFactor)
	account := l.throttle(limits.SignIn, "account "+accountName, wideLimitFactor)
	accountWait, err := l.store.ThrottleDelay(ctx, account)
	if err != nil {
		return nil, err
	}
	counted := []store.Throttle{accountAtAddress, address, account}
	if accountWait > 0 {
		// The account's own throttle refuses nobody. Once it is used up, it leaves each address a single try.
		accountAtAddress.Burst = 1
		counted = []store.Throttle{accountAtAddress, address}
	}
	return counted, l.refuseIfThrottled(ctx, accountAtAddress, address)
}

// throttle returns the throttle for key, which allows factor times as much as limit.
func (l *Local) throttle(limit config.Limit, key string, factor int) store.Throttle {
	return store.Throttle{
		Name:     "sign-in:" + l.throttleKey.MAC(key),
		Interval: time.Duration(float64(time.Second) / limit.Rate / float64(factor)),
		Burst:    limit.Burst * factor,
	}
}

// refuseIfThrottled returns a 429 *oauth.Error for the first of throttles that is used up.
func (l *Local) refuseIfThrottled(ctx context.Context, throttles ...store.Throttle) error {
	for _, throttle := range throttles {
		wait, err := l.store.ThrottleDelay(ctx, throttle)
		if err != nil {
			return err
		}
		if wait > 0 {
			return oauth.TooManyRequests(wait)
		}
	}
	return nil
}
