package store

import (
	"context"
	"sync/atomic"

	"github.com/maypok86/otter/v2"
)

// Lookup is the answer of a Cache or a Snapshot. After a miss, load the value and pass the Lookup to Set.
//
// A Lookup carries the revision that was read before the value is loaded, and Set stamps the value with that one.
// So a change that lands during the load makes the value stale. A revision read afterwards would hide the change.
type Lookup[V any] struct {
	Value   V    // the value that was set last, even if it is stale; the zero value if there is none
	Current bool // there is a value, and the store's revision has not changed since it was loaded

	revision int64
}

// stamped is a value with the revision at which it was loaded.
type stamped[V any] struct {
	value    V
	revision int64 // zero if there is no value, or none that may count as current; the store's revision starts at 1
}

func (s stamped[V]) lookupAt(revision int64) Lookup[V] {
	current := s.revision != 0 && s.revision == revision
	return Lookup[V]{Value: s.value, Current: current, revision: revision}
}

// Cache keeps values that were derived from the store, and knows whether each is still current.
// It may drop any value to stay within its size. It is safe for concurrent use.
type Cache[K comparable, V any] struct {
	store   *Store
	entries *otter.Cache[K, stamped[V]]
}

// NewCache returns an empty Cache for at most size values.
func NewCache[K comparable, V any](s *Store, size int) *Cache[K, V] {
	return &Cache[K, V]{store: s, entries: otter.Must(&otter.Options[K, stamped[V]]{MaximumSize: size})}
}

// Get looks key up. It asks for the Revision once, and fails if that does.
func (c *Cache[K, V]) Get(ctx context.Context, key K) (Lookup[V], error) {
	revision, err := c.store.Revision(ctx)
	if err != nil {
		return Lookup[V]{}, err
	}
	entry, _ := c.entries.GetIfPresent(key)
	return entry.lookupAt(revision), nil
}

// Set keeps a value that was loaded after Get had returned lookup.
func (c *Cache[K, V]) Set(key K, lookup Lookup[V], value V) {
	c.entries.Set(key, stamped[V]{value: value, revision: lookup.revision})
}

// GetStale returns the value of key, or the zero value, without asking whether it is current.
func (c *Cache[K, V]) GetStale(key K) V {
	entry, _ := c.entries.GetIfPresent(key)
	return entry.value
}

// SetStale keeps a value that Get never reports as current.
func (c *Cache[K, V]) SetStale(key K, value V) {
	c.entries.Set(key, stamped[V]{value: value})
}

// Snapshot is a Cache of one value, which it never drops.
type Snapshot[V any] struct {
	store *Store
	entry atomic.Pointer[stamped[V]]
}

// NewSnapshot returns a Snapshot that has no value yet.
func NewSnapshot[V any](s *Store) *Snapshot[V] {
	snapshot := &Snapshot[V]{store: s}
	snapshot.entry.Store(new(stamped[V]))
	return snapshot
}

// Get looks the value up. It asks for the Revision once, and fails if that does.
func (s *Snapshot[V]) Get(ctx context.Context) (Lookup[V], error) {
	revision, err := s.store.Revision(ctx)
	if err != nil {
		return Lookup[V]{}, err
	}
	return s.entry.Load().lookupAt(revision), nil
}

// Set keeps a value that was loaded after Get had returned lookup.
func (s *Snapshot[V]) Set(lookup Lookup[V], value V) {
	s.entry.Store(&stamped[V]{value: value, revision: lookup.revision})
}
