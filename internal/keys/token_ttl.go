package keys

import (
	"context"
	"time"
)

// PrepareTokenTTL makes the keys ready for tokens that last as long as ttl. It returns the function that makes ttl
// the policy's, which cannot fail. A key remembers the longest ttl that it has had, so a shorter one ends no key early.
func (r *Ring) PrepareTokenTTL(ctx context.Context, ttl time.Duration) (apply func(), err error) {
	next := *r.policy.Load()
	isLonger := ttl > next.TokenTTL
	next.TokenTTL = ttl
	if isLonger {
		err := r.update(ctx, func(e *edit) error {
			e.Policy = next
			return e.maintain()
		})
		if err != nil {
			return nil, err
		}
	}
	return func() { r.policy.Store(&next) }, nil
}

// LongestTokenTTL returns the longest life of any token that is still valid, whatever settings it was made under.
func (r *Ring) LongestTokenTTL(ctx context.Context) (time.Duration, error) {
	keys, err := r.keys(ctx)
	if err != nil {
		return 0, err
	}
	longest := r.policy.Load().TokenTTL
	for _, key := range keys {
		if !key.expired(time.Now()) {
			longest = max(longest, key.TokenTTL)
		}
	}
	return longest, nil
}
