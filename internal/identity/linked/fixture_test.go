package linked

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/store"
)

// issuer is a third party whose token endpoint a test can make misbehave. It rotates its refresh tokens.
type issuer struct {
	*httptest.Server

	mu        sync.Mutex
	issued    int
	refreshes int
	valid     map[string]bool // refresh tokens
	revoked   []string
	// onRefresh, if set, runs before a refresh is answered, and may change the reply. A status other than 200 is sent
	// in its place, and the refresh token then stays valid.
	onRefresh func(reply map[string]any) (status int)
}

func startIssuer(t *testing.T) *issuer {
	is := &issuer{valid: map[string]bool{}}
	mux := http.NewServeMux()
	is.Server = httptest.NewServer(mux)
	t.Cleanup(is.Close)
	mux.HandleFunc("/mcp", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusUnauthorized) })
	mux.HandleFunc("/.well-known/oauth-protected-resource/mcp", func(w http.ResponseWriter, _ *http.Request) {
		answer(w, 200, map[string]any{"resource": is.URL + "/mcp", "authorization_servers": []string{is.URL}})
	})
	mux.HandleFunc("/.well-known/oauth-authorization-server", func(w http.ResponseWriter, _ *http.Request) {
		answer(w, 200, map[string]any{
			"issuer":                           is.URL,
			"authorization_endpoint":           is.URL + "/authorize",
			"token_endpoint":                   is.URL + "/token",
			"revocation_endpoint":              is.URL + "/revoke",
			"code_challenge_methods_supported": []string{"S256"},
		})
	})
	mux.HandleFunc("/token", is.serveToken)
	mux.HandleFunc("/revoke", func(_ http.ResponseWriter, r *http.Request) {
		is.mu.Lock()
		defer is.mu.Unlock()
		is.revoked = append(is.revoked, r.FormValue("token"))
	})
	return is
}

func answer(w http.ResponseWriter, status int, body map[string]any) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body)
}

func (is *issuer) serveToken(w http.ResponseWriter, r *http.Request) {
	spent := r.FormValue("refresh_token")
	is.mu.Lock()
	is.issued++
	access, refresh := fmt.Sprint("access-", is.issued), fmt.Sprint("refresh-", is.issued)
	isValid, onRefresh := is.valid[spent], is.onRefresh
	if spent != "" {
		is.refreshes++
	}
	is.mu.Unlock()

	reply := map[string]any{
		"access_token": access, "refresh_token": refresh, "token_type": "Bearer", "expires_in": 3600, "scope": "read",
	}
	if spent != "" && !isValid {
		answer(w, 400, map[string]any{"error": "invalid_grant"})
		return
	}
	if spent != "" && onRefresh != nil {
		if status := onRefresh(reply); status != http.StatusOK {
			w.WriteHeader(status)
			return
		}
	}
	is.mu.Lock()
	defer is.mu.Unlock()
	delete(is.valid, spent)
	is.valid[refresh] = true
	answer(w, 200, reply)
}

func (is *issuer) change(edit func()) {
	is.mu.Lock()
	defer is.mu.Unlock()
	edit()
}

func (is *issuer) refreshCount() (n int) {
	is.change(func() { n = is.refreshes })
	return n
}

func (is *issuer) hasRevoked(token string) (has bool) {
	is.change(func() { has = slices.Contains(is.revoked, token) })
	return has
}

// fixture is an installation with the users al and bo, the server tracker with OAuth and the server search with keys.
type fixture struct {
	*testing.T
	*Service
	issuer *issuer
	dsn    string
	cfg    *config.Config

	eventsMu sync.Mutex
	events   []string
}

func newFixture(t *testing.T) *fixture {
	t.Parallel()
	f := &fixture{T: t, issuer: startIssuer(t), dsn: filepath.Join(t.TempDir(), "usher.db")}
	withOAuth := config.UserAuth{Kind: config.UserAuthOAuth, OAuth: config.UserOAuth{ClientID: "usher"}}
	f.cfg = &config.Config{Servers: map[string]config.Server{
		"tracker": {Backend: f.issuer.URL + "/mcp", UserAuth: withOAuth},
		"search":  {Backend: "https://search.example/mcp", UserAuth: config.UserAuth{Kind: config.UserAuthSecret}},
	}}
	f.Service = f.newProcess()
	for _, name := range []string{"al", "bo"} {
		f.ok(f.Store.AddUser(t.Context(), &store.User{ID: name, Name: name}))
	}
	return f
}

// newProcess returns a Service with a connection of its own to the same database.
func (f *fixture) newProcess() *Service {
	st, err := store.Open(f.Context(), f.dsn)
	f.ok(err)
	s := New(Options{
		URL:    "http://127.0.0.1:8080",
		Config: func() *config.Config { return f.cfg },
		Store:  st,
		Root:   keys.Secret{1},
		Log:    slog.New(slog.DiscardHandler),
		Audit: func(_ context.Context, e audit.Event) {
			f.eventsMu.Lock()
			defer f.eventsMu.Unlock()
			f.events = append(f.events, e.User+" "+e.Detail)
		},
	})
	f.Cleanup(func() {
		s.Close()
		f.ok(st.Close())
	})
	return s
}

func (f *fixture) ok(err error) {
	f.Helper()
	f.is(err, nil)
}

func (f *fixture) is(err, want error) {
	f.Helper()
	if !errors.Is(err, want) {
		f.Fatalf("got the error %v, want %v", err, want)
	}
}

// isOutage checks that err does not ask the user to link.
func (f *fixture) isOutage(err error) {
	f.Helper()
	if err == nil || errors.Is(err, ErrBroken) || errors.Is(err, ErrNotLinked) {
		f.Fatalf("got the error %v, want an outage", err)
	}
}

// link links a user to tracker.
func (f *fixture) link(user string) Credential {
	f.Helper()
	_, attempt, err := f.Begin(f.Context(), user, "tracker", "state")
	f.ok(err)
	f.ok(f.Finish(f.Context(), user, attempt, url.Values{"code": {"code"}}))
	return f.mustGet(user, "tracker")
}

func (f *fixture) get(user, server string) (Credential, error) {
	return f.Credential(f.Context(), user, server, f.cfg.Servers[server])
}

func (f *fixture) mustGet(user, server string) Credential {
	f.Helper()
	c, err := f.get(user, server)
	f.ok(err)
	return c
}

// edit changes a stored record, which is how these tests let time pass.
func (f *fixture) edit(c Credential, change func(*link)) {
	f.Helper()
	f.ok(f.update(f.Context(), c, func(l *link) (bool, error) {
		change(l)
		return true, nil
	}))
}

func (f *fixture) wantState(user, server string, want State) {
	f.Helper()
	status, err := f.Status(f.Context(), user, server)
	f.ok(err)
	if status.State != want {
		f.Fatalf("the link of %s to %s is %q, want %q", user, server, status.State, want)
	}
}

func (f *fixture) wantEvents(want ...string) {
	f.Helper()
	f.eventsMu.Lock()
	defer f.eventsMu.Unlock()
	if !slices.Equal(f.events, want) {
		f.Errorf("the events are %q, want %q", f.events, want)
	}
}
