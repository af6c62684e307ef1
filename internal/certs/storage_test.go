package certs

import (
	"context"
	"errors"
	"io/fs"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/store"
)

func TestStorage(t *testing.T) {
	ctx := t.Context()
	want := func(err, target error) {
		t.Helper()
		if !errors.Is(err, target) {
			t.Fatalf("got %v, want %v", err, target)
		}
	}
	st, err := store.Open(ctx, filepath.Join(t.TempDir(), "usher.db"))
	want(err, nil)
	defer func() { _ = st.Close() }()
	s, other := newStorage(st, keys.Secret{1}), newStorage(st, keys.Secret{2})
	wantList := func(dir string, recursive bool, keys ...string) {
		t.Helper()
		if got, err := s.List(ctx, dir, recursive); err != nil || !slices.Equal(got, keys) {
			t.Errorf("%q holds %v (%v), want %v", dir, got, err, keys)
		}
	}

	for _, key := range []string{"a/b/c", "a/b/d", "a/e", "ab/f"} {
		want(s.Store(ctx, key, []byte(key)), nil)
	}
	wantList("a", false, "a/b", "a/e")
	wantList("a", true, "a/b", "a/b/c", "a/b/d", "a/e")
	if info, err := s.Stat(ctx, "a/b"); err != nil || info.IsTerminal {
		t.Errorf("a folder is %+v, %v", info, err)
	}
	_, err = other.Load(ctx, "a/e")
	want(err, keys.ErrUnsealable)
	want(s.Delete(ctx, "a"), nil)
	_, err = s.Load(ctx, "a/e")
	want(err, fs.ErrNotExist)
	wantList("", true, "ab", "ab/f")

	// The lease of a process that died runs out, and its holder cannot take it back.
	ended := time.Now().Add(50 * time.Millisecond)
	want(st.Lease(ctx, folder+":order", time.Time{}, ended), nil)
	want(s.Lock(ctx, "order"), nil)
	want(st.Lease(ctx, folder+":order", ended, time.Now().Add(lease)), store.ErrExists)
	brief, cancel := context.WithTimeout(ctx, 50*time.Millisecond)
	defer cancel()
	if other.Lock(brief, "order") == nil {
		t.Fatal("two hold one lock")
	}
	want(s.Unlock(ctx, "order"), nil)
	want(other.tryLock(ctx, "order"), nil)
	want(other.close(), nil)
	want(other.Lock(ctx, "order"), fs.ErrClosed)
	want(s.tryLock(ctx, "order"), nil)
	want(s.close(), nil)
}
