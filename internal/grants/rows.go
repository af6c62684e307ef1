package grants

import (
	"context"

	"github.com/usher-mcp/usher/internal/store"
)

// User finds a user, through a cache. The result is read-only, and may
// lack another process's change for up to store.RevisionMaxAge.
func (c *Checker) User(ctx context.Context, id string) (*store.User, error) {
	lookup, err := c.users.Get(ctx, id)
	if err != nil {
		return nil, err
	}
	if lookup.Current {
		return lookup.Value, nil
	}
	user, err := c.store.User(ctx, id)
	if err != nil {
		return nil, err
	}
	c.users.Set(id, lookup, user)
	return user, nil
}

// Client finds a client, through a cache. The result is read-only.
func (c *Checker) Client(ctx context.Context, id string) (*store.Client, error) {
	lookup, err := c.clients.Get(ctx, id)
	if err != nil {
		return nil, err
	}
	if lookup.Current {
		return lookup.Value, nil
	}
	client, err := c.store.Client(ctx, id)
	if err != nil {
		return nil, err
	}
	// An unused registration can expire or be dropped without a change of the revision, so it must not be cached.
	if !client.Unused() {
		c.clients.Set(id, lookup, client)
	}
	return client, nil
}

// CachedClient returns what Client has found since the store last changed, or nil. It reads no client from the store.
func (c *Checker) CachedClient(ctx context.Context, id string) *store.Client {
	lookup, err := c.clients.Get(ctx, id)
	if err != nil || !lookup.Current {
		return nil
	}
	return lookup.Value
}
