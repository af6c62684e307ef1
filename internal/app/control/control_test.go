package control

import (
	"context"
	"errors"
	"log/slog"
	"path/filepath"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/usher-mcp/usher/internal/store"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// withStore runs a test on a fake clock.
func withStore(t *testing.T, test func(*testing.T, *store.Store)) {
	synctest.Test(t, func(t *testing.T) {
		st, err := store.Open(t.Context(), filepath.Join(t.TempDir(), "usher.db"))
		check(t, err)
		defer st.Close()
		test(t, st)
	})
}

// remote returns a process of which only the store tells.
func remote(id, host string) store.Process {
	return store.Process{ID: id, Host: host, Listen: ":443", StartedAt: time.Now()}
}

func listen(t *testing.T, st *store.Store, p store.Process, reload func() Reload) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	wait := Listen(ctx, st, p, Handlers{Reload: reload}, slog.New(slog.DiscardHandler))
	return func() {
		cancel()
		wait()
	}
}

func reloadAtOnce() Reload { return Reload{} }

func wantReplies(t *testing.T, st *store.Store, want ...string) {
	t.Helper()
	replies, err := AskReload(t.Context(), st)
	check(t, err)
	var got []string
	for _, r := range replies {
		switch {
		case errors.Is(r.Err, errSilent):
			got = append(got, r.Process.ID+" is silent")
		case r.Err != nil:
			got = append(got, r.Process.ID+" failed")
		default:
			got = append(got, r.Process.ID)
		}
	}
	if !slices.Equal(got, want) {
		t.Errorf("the replies are %q, want %q", got, want)
	}
}

func TestAProcessIsAskedForAsLongAsItListens(t *testing.T) {
	withStore(t, func(t *testing.T, st *store.Store) {
		stop := listen(t, st, remote("a", "one"), reloadAtOnce)
		wantReplies(t, st, "a")
		time.Sleep(2 * expireAfter)
		wantReplies(t, st, "a")
		stop()
		wantReplies(t, st)
	})
}

func TestASilentProcessCountsUntilItExpires(t *testing.T) {
	withStore(t, func(t *testing.T, st *store.Store) {
		check(t, st.PutProcess(t.Context(), remote("killed", "one"), time.Now().Add(expireAfter)))
		wantReplies(t, st, "killed is silent")
		waiting, err := st.WaitingProcessRequests(t.Context(), "killed")
		if err != nil || len(waiting) > 0 {
			t.Errorf("it could still act on %v (%v)", waiting, err)
		}
		time.Sleep(expireAfter)
		wantReplies(t, st)
	})
}

func TestOnlyASilentProcessIsReplacedByOneAtItsAddress(t *testing.T) {
	withStore(t, func(t *testing.T, st *store.Store) {
		check(t, st.PutProcess(t.Context(), remote("killed", "one"), time.Now().Add(expireAfter)))
		time.Sleep(time.Second)
		defer listen(t, st, remote("successor", "one"), reloadAtOnce)()
		time.Sleep(time.Second)
		defer listen(t, st, remote("twin", "one"), reloadAtOnce)()
		wantReplies(t, st, "successor", "twin")
	})
}

func TestAReloadThatHasBegunGetsMoreTimeButNotForever(t *testing.T) {
	withStore(t, func(t *testing.T, st *store.Store) {
		taking := func(d time.Duration) func() Reload {
			return func() Reload {
				time.Sleep(d)
				return Reload{}
			}
		}
		defer listen(t, st, remote("slow", "one"), taking(2*takeWithin))()
		time.Sleep(time.Second)
		defer listen(t, st, remote("stuck", "two"), taking(2*reloadWithin))()
		wantReplies(t, st, "slow", "stuck failed")
	})
}

func TestHealthOfMerge(t *testing.T) {
	for _, c := range []struct{ a, b, want Health }{
		{Up, Up, Up},
		{Busy, Unchecked, Up},
		{Unchecked, Unchecked, Unchecked},
		{Up, Down, Degraded},
		{Unchecked, Down, Degraded},
		{Down, Down, Down},
	} {
		servers := []ServerStatus{{Name: "a", Health: c.a}, {Name: "b", Health: c.b}, {Name: "other", Health: Down}}
		if got, _ := HealthOfMerge([]string{"a", "b"}, servers); got != c.want {
			t.Errorf("%s and %s give %s, want %s", c.a, c.b, got, c.want)
		}
	}
}
