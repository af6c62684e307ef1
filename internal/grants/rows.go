package grants

import (
	"context"

	"github.com/maypok86/otter/v2"

	"github.com/usher-mcp/usher/internal/store"
)

// rows keeps what has been read by id, until the store's revision changes.
type rows[T any] struct {
	store *store.Store
	read  func(context.Context, string) (*T, error)
	lasts func(*T) bool // whether only a change of the revision can end it
	cache *otter.Cache[string, row[T]]
}

type row[T any] struct {
	value    *T
	revision int64
}

func newRows[T any](st *store.Store, read func(context.Context, string) (*T, error), lasts func(*T) bool) *rows[T] {
	return &rows[T]{st, read, lasts, otter.Must(&otter.Options[string, row[T]]{MaximumSize: cacheSize})}
}

// kept returns the current revision, and the value that was read at it, or nil.
func (r *rows[T]) kept(ctx context.Context, id string) (_ *T, revision int64, err error) {
	if revision, err = r.store.Revision(ctx); err != nil {
		return nil, 0, err
	}
	if known, ok := r.cache.GetIfPresent(id); ok && known.revision == revision {
		return known.value, revision, nil
	}
	return nil, revision, nil
}

func (r *rows[T]) find(ctx context.Context, id string) (*T, error) {
	value, revision, err := r.kept(ctx, id)
	if value != nil || err != nil {
		return value, err
	}
	if value, err = r.read(ctx, id); err == nil && r.lasts(value) {
		r.cache.Set(id, row[T]{value, revision})
	}
	return value, err
}

// User finds a user, who may lack another process's change for up to store.Lease. The result is read-only.
func (a *Checker) User(ctx context.Context, id string) (*store.User, error) {
	return a.users.find(ctx, id)
}

// Client finds a client. The result is read-only.
func (a *Checker) Client(ctx context.Context, id string) (*store.Client, error) {
	return a.clients.find(ctx, id)
}

// CachedClient returns what Client has found since the last change, or nil. It reads no row.
func (a *Checker) CachedClient(ctx context.Context, id string) *store.Client {
	client, _, _ := a.clients.kept(ctx, id)
	return client
}
