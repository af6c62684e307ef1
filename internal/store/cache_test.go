package store

import (
	"path/filepath"
	"testing"
)

// cached is one value in a Cache or in a Snapshot.
type cached struct {
	get func() (Lookup[string], error)
	set func(Lookup[string], string)
}

func (t *db) wantLookup(c cached, value string, current bool) Lookup[string] {
	t.Helper()
	lookup, err := c.get()
	t.ok(err)
	if lookup.Value != value || lookup.Current != current {
		t.Fatalf("got %+v, want the value %q and Current = %v", lookup, value, current)
	}
	return lookup
}

func TestAValueIsCurrentUntilAChangeThatFollowsItsLookup(t *testing.T) {
	t.Parallel()
	for name, open := range map[string]func(*db, *Store) cached{
		"Cache": func(t *db, s *Store) cached {
			cache := NewCache[string, string](s, 10)
			return cached{
				get: func() (Lookup[string], error) { return cache.Get(t.Context(), "key") },
				set: func(lookup Lookup[string], value string) { cache.Set("key", lookup, value) },
			}
		},
		"Snapshot": func(t *db, s *Store) cached {
			snapshot := NewSnapshot[string](s)
			return cached{
				get: func() (Lookup[string], error) { return snapshot.Get(t.Context()) },
				set: snapshot.Set,
			}
		},
	} {
		t.Run(name, func(test *testing.T) {
			t := &db{test, filepath.Join(test.TempDir(), "usher.db")}
			s := t.seeded()
			c := open(t, s)
			c.set(t.wantLookup(c, "", false), "first")
			t.wantLookup(c, "first", true)

			t.ok(s.DeleteUser(t.Context(), "al"))
			lookup := t.wantLookup(c, "first", false)
			t.ok(s.DeleteUser(t.Context(), "bo"))
			c.set(lookup, "loaded during a change")

			c.set(t.wantLookup(c, "loaded during a change", false), "last")
			t.wantLookup(c, "last", true)
		})
	}
}

func TestAValueThatWasSetAsStaleIsNeverCurrent(test *testing.T) {
	test.Parallel()
	t := &db{test, filepath.Join(test.TempDir(), "usher.db")}
	cache := NewCache[string, string](t.open(), 10)
	cache.SetStale("key", "value")
	t.gives("value")(cache.GetStale("key"), nil)
	t.gives("")(cache.GetStale("other"), nil)
	t.wantLookup(cached{get: func() (Lookup[string], error) { return cache.Get(t.Context(), "key") }}, "value", false)
}
