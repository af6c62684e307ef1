// Package inprocess runs a whole Usher inside a testing/synctest bubble, for tests of what depends on time.
// The clock is fake: it stands still while a request is served, and time.Sleep moves it at once.
// Requests are real HTTP, but travel through memory.
//
//	inprocess.Run(t, "tokens: {access_ttl: 10s}", func(t *testing.T, u *inprocess.Usher) {
//		tokens := u.Register().Login()
//		time.Sleep(11 * time.Second)
//		u.Ping(tokens.Access).Want("401 invalid_token")
//	})
//
// Nothing in the bubble may use the network or another process, so tests that need
// a provider, a backend of their own or PostgreSQL belong in e2e.
package inprocess

import (
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"github.com/usher-mcp/usher/internal/app"
	"github.com/usher-mcp/usher/internal/config"
)

// Issuer is Usher's URL. The demo server is at /mcp.
const Issuer = "https://usher.test"

// Admin is the name of the first user.
const Admin = "admin"

const password = "correct-horse-battery-staple"

// Usher is one installation, with its data in SQLite in a temporary folder.
type Usher struct {
	t      *testing.T
	config *config.Config

	// These are replaced at each start.
	app      *app.App
	server   *http.Server
	listener *pipeListener
}

// Run starts an Usher in a new bubble, and calls test there. settings is the text of usher.yaml, and may be empty.
func Run(t *testing.T, settings string, test func(*testing.T, *Usher)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		u := &Usher{t: t, config: loadConfig(t, settings)}
		u.start()
		t.Cleanup(u.stop)
		test(t, u)
	})
}

// RestartAfter stops Usher, lets d pass, and starts it again on the same data.
//
// It takes the same real time for any d, whereas time.Sleep runs every tick of Usher's background work, and suits
// only a minute or so. No sweep runs until 5 seconds after the start, so until then an expired row can be refused only
// by the check of its time. What Usher keeps in memory, such as caches and rate limits, is lost.
func (u *Usher) RestartAfter(d time.Duration) {
	u.t.Helper()
	startAt := time.Now().Add(d)
	u.stop() // Closing the store can take 100 ms of the bubble's time.
	time.Sleep(time.Until(startAt))
	u.start()
}

func loadConfig(t *testing.T, settings string) *config.Config {
	t.Helper()
	dir := t.TempDir()
	file := filepath.Join(dir, "usher.yaml")
	check(t, os.WriteFile(file, []byte(settings), 0o600))
	cfg, err := config.Load(config.Overrides{File: file, URL: Issuer, Data: filepath.Join(dir, "data"), Demo: true})
	check(t, err)
	cfg.AdminPassword = password
	return cfg
}

func (u *Usher) start() {
	u.t.Helper()
	log := slog.New(slog.NewTextHandler(u.t.Output(), &slog.HandlerOptions{Level: slog.LevelWarn}))
	started, err := app.New(u.t.Context(), u.config, app.Options{Log: log})
	check(u.t, err)
	server := &http.Server{Handler: started}
	listener := newPipeListener()
	go func() { _ = server.Serve(listener) }() // It returns when the server is closed.

	u.app = started
	u.server = server
	u.listener = listener
	synctest.Wait()
}

func (u *Usher) stop() {
	u.t.Helper()
	if u.app == nil { // A restart has failed.
		return
	}
	// Closing the connections ends the handlers, which must return before the App is closed.
	check(u.t, u.server.Close())
	synctest.Wait()
	err := u.app.Close()
	u.app = nil
	check(u.t, err)
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
