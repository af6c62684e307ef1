package authserver

import (
	"context"

	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/httpx"
	"github.com/usher-mcp/usher/internal/support/limit"
)

// clientLimits chooses the rate limit on what a client does with its own credentials alone, without a user's.
type clientLimits struct {
	store         *store.Store
	tokenLimit    *limit.Limiter
	registerLimit *limit.Limiter
}

// clientBucket is the part of a rate limit that one request counts against. The zero value allows everything.
type clientBucket struct {
	limiter      *limit.Limiter
	key          string
	neverAllowed bool // the client is self-registered, and no user has ever allowed it
}

// take counts one request. Past the limit it returns a 429.
func (b clientBucket) take(ctx context.Context) error { return b.limiter.Take(ctx, b.key) }

// bucketOf returns the bucket for one activity of a client's, from the caller's network. An operator's client has no
// limit. Anybody can register more clients, so those that no user has ever allowed are counted together.
func (l clientLimits) bucketOf(ctx context.Context, client *store.Client, activity string) clientBucket {
	if !client.SelfRegistered() {
		return clientBucket{}
	}
	key := httpx.Network(ctx) + " " + activity
	if l.wasEverAllowed(ctx, client) {
		return clientBucket{limiter: l.tokenLimit, key: key + " by " + client.ID}
	}
	return clientBucket{limiter: l.registerLimit, key: key, neverAllowed: true}
}

// wasEverAllowed reports whether any user has allowed the client. Approved alone does not tell, because a new
// redirect URI clears it. The stored row does.
func (l clientLimits) wasEverAllowed(ctx context.Context, client *store.Client) bool {
	if client.Approved {
		return true
	}
	stored, err := l.store.Client(ctx, client.ID)
	return err == nil && !stored.Unused()
}
