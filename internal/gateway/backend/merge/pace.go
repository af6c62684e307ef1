package merge

import (
	"context"

	"github.com/maypok86/otter/v2"
	"golang.org/x/time/rate"
)

// One request of a client's can cause hundreds about its subscriptions, which its account's rate limit does not see.
const (
	subscriptionRate  = 100 // each second
	subscriptionBurst = 2 * maxSubscriptions
	maxPacedAccounts  = 10_000
)

// subscriptionPace bounds the rate of each account's requests to members about single subscriptions.
type subscriptionPace struct {
	byAccount *otter.Cache[string, *rate.Limiter]
}

func newSubscriptionPace() subscriptionPace {
	return subscriptionPace{otter.Must(&otter.Options[string, *rate.Limiter]{MaximumSize: maxPacedAccounts})}
}

// wait returns when the next such request may go, and fails if ctx ends before that.
func (p subscriptionPace) wait(ctx context.Context, account string) error {
	limiter, _ := p.byAccount.ComputeIfAbsent(account, func() (_ *rate.Limiter, cancel bool) {
		return rate.NewLimiter(subscriptionRate, subscriptionBurst), false
	})
	return limiter.Wait(ctx)
}
