package auditlog

import (
	"database/sql"
	"log/slog"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/store"
)

// fixture is a Writer on SQLite, and its log.
type fixture struct {
	*testing.T
	writer *Writer
	store  *store.Store
	raw    *sql.DB
	close  func()

	stall sync.RWMutex // whoever holds it stops the log
	mu    sync.Mutex
	log   strings.Builder
}

func start(t *testing.T, retention time.Duration) *fixture {
	t.Parallel()
	f, path := &fixture{T: t}, filepath.Join(t.TempDir(), "usher.db")
	var err error
	f.store, err = store.Open(t.Context(), path)
	f.ok(err)
	f.raw, err = sql.Open("sqlite", path+"?_pragma=busy_timeout(30000)")
	f.ok(err)
	log := slog.New(slog.NewJSONHandler(f, nil))
	f.writer = Start(Options{Store: f.store, Log: log, Lines: f, Retention: retention})
	f.close = sync.OnceFunc(f.writer.Close)
	t.Cleanup(func() {
		f.close()
		f.ok(f.raw.Close())
		f.ok(f.store.Close())
	})
	return f
}

func (f *fixture) Write(p []byte) (int, error) {
	f.stall.RLock()
	defer f.stall.RUnlock()
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.log.Write(p)
}

// logged counts text in the log.
func (f *fixture) logged(text string) int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return strings.Count(f.log.String(), text)
}

func (f *fixture) ok(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

func (f *fixture) equal(what string, got, want any) {
	f.Helper()
	if got != want {
		f.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func (f *fixture) eventually(what string, ok func() bool) {
	f.Helper()
	for deadline := time.Now().Add(time.Minute); !ok(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			f.Fatal("gave up waiting for", what)
		}
	}
}

// refuse makes the database fail every write of events, until accept is called.
func (f *fixture) refuse() (accept func()) {
	exec := func(query string) {
		_, err := f.raw.ExecContext(f.Context(), query)
		f.ok(err)
	}
	exec(`CREATE TRIGGER refuse BEFORE INSERT ON audit BEGIN SELECT RAISE(ABORT, 'no room'); END`)
	return func() { exec(`DROP TRIGGER refuse`) }
}

func (f *fixture) record(e audit.Event) {
	if e.Time.IsZero() {
		e.Time = time.Now()
	}
	f.writer.Record(f.Context(), e)
}

func (f *fixture) find(which Filter) (found []Entry) {
	f.Helper()
	for e, err := range Find(f.Context(), f.store, which) {
		f.ok(err)
		found = append(found, e)
	}
	return found
}

// details lists the Detail of each stored event that matches, oldest first.
func (f *fixture) details(which Filter) string {
	f.Helper()
	var all []string
	for _, e := range slices.Backward(f.find(which)) {
		all = append(all, e.Detail)
	}
	return strings.Join(all, " ")
}

// calls returns the totals of the store's activity.
func (f *fixture) calls() (allowed, denied int64) {
	minutes, err := f.store.Activity(f.Context(), time.Unix(1, 0))
	f.ok(err)
	for _, m := range minutes {
		allowed, denied = allowed+m.Allowed, denied+m.Denied
	}
	return allowed, denied
}

func ofType(event string) Filter { return Filter{Like: audit.Event{Type: event}} }
