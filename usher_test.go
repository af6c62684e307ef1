package usher_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/usher-mcp/usher"
	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
)

func TestEmbeddedServerServesAndAudits(t *testing.T) {
	t.Parallel()
	var events sync.Map
	config := usher.Config{
		URL:     "https://mcp.example.com",
		DataDir: t.TempDir(),
		Backend: "http://127.0.0.1:9/mcp",
		Logger:  slog.New(slog.DiscardHandler),
		Audit:   func(_ context.Context, e usher.Event) { events.Store(e.Type, e) },
	}
	s, err := usher.New(t.Context(), config)
	if err != nil {
		t.Fatal(err)
	}
	if s.FirstPassword() == "" {
		t.Error("the first start generated no password")
	}

	w := httptest.NewRecorder()
	metadata := strings.NewReader(`{"redirect_uris":["https://app.example/cb"]}`)
	s.ServeHTTP(w, httptest.NewRequest(http.MethodPost, "/oauth/register", metadata))
	var client struct {
		ID string `json:"client_id"`
	}
	if err := json.Unmarshal(w.Body.Bytes(), &client); err != nil || w.Code != http.StatusCreated {
		t.Fatalf("registration: %d %s", w.Code, w.Body)
	}
	if e, _ := events.Load("client_registered"); e == nil || e.(usher.Event).Client != client.ID {
		t.Errorf("the hook got %v, want the registration of %s", e, client.ID)
	}
	if err := s.Close(); err != nil {
		t.Fatal(err)
	}

	if s, err = usher.New(t.Context(), config); err != nil {
		t.Fatal(err)
	}
	defer func() { _ = s.Close() }()
	if s.FirstPassword() != "" {
		t.Error("the second start generated a password")
	}
}

func TestOnLoginMapsAndRefuses(t *testing.T) {
	t.Parallel()
	site := httptest.NewUnstartedServer(nil)
	defer site.Close()
	u := &rig.Usher{URL: "http://" + site.Listener.Addr().String()}
	p := live.StartProvider(t, live.ProviderOptions{
		Clients: []rig.JSON{live.ClientOf(u.URL, "corp")},
		Accounts: map[string]rig.JSON{
			"1": {"name": "alice"}, "2": {"name": "refused"}, "3": {"name": "broken"}, "4": {"name": rig.Admin},
		},
	})
	file := filepath.Join(t.TempDir(), "usher.yaml")
	if err := os.WriteFile(file, fmt.Appendf(nil, `
providers:
  corp: {issuer: %q, client_id: usher, client_secret: secret, allow: ["group:staff"]}
servers:
  billing: {resource: "https://billing.example.com/mcp"}
`, p.Issuer), 0o600); err != nil {
		t.Fatal(err)
	}
	s, err := usher.New(t.Context(), usher.Config{
		File: file, URL: u.URL, DataDir: t.TempDir(), Logger: slog.New(slog.DiscardHandler),
		OnLogin: func(_ context.Context, l *usher.Login) error {
			switch l.Name {
			case "refused":
				return fmt.Errorf("%w: not on the payroll", usher.ErrRefused)
			case "broken":
				return errors.New("the payroll is down")
			}
			l.User = l.Name
			l.Email = l.Name + "@example.com"
			l.Groups = []string{"staff", l.Provider + "-" + l.Subject}
			return nil
		},
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.Close() })
	site.Config.Handler = s
	site.Start()
	c := u.Register(t, nil)
	signIn := func(account string) *rig.Page {
		b := u.Browser(t)
		away := b.Post(b.Open(c.AuthorizeURL(nil)).Form("provider").With("provider", "corp")).Want(303)
		return p.SignIn(b, away.Header.Get("Location"), account)
	}

	tokens := c.Exchange(signIn("1").Allow().Code(), nil).Tokens()
	for range 2 {
		_, claims := rig.DecodeJWT(t, tokens.Access)
		got := fmt.Sprintln(claims["preferred_username"], claims["email"], claims["groups"])
		if got != "alice alice@example.com [corp-1 staff]\n" {
			t.Errorf("the token lacks the mapped identity: %v", claims)
		}
		tokens = c.Refresh(tokens.Refresh, nil).Tokens()
	}
	p.SetAccount(t, "1", rig.JSON{"name": "broken"})
	tokens = c.Refresh(tokens.Refresh, nil).Tokens()
	p.SetAccount(t, "1", rig.JSON{"name": "refused"})
	c.Refresh(tokens.Refresh, nil).WantError(400, "invalid_grant")

	for _, tt := range []struct{ account, code, text string }{
		{"2", "access_denied", "not on the payroll"},
		{"3", "server_error", "log has the cause"},
		{"4", "access_denied", "another account has this name"},
	} {
		got := signIn(tt.account).Callback()
		if got.Get("error") != tt.code || !strings.Contains(got.Get("error_description"), tt.text) || got.Has("code") {
			t.Errorf("account %s: the client got %v, want %s with %q", tt.account, got, tt.code, tt.text)
		}
	}
}

func TestEmbeddedServerIsMountedBelowAPath(t *testing.T) {
	t.Parallel()
	mux := http.NewServeMux()
	site := httptest.NewServer(mux)
	t.Cleanup(site.Close)
	u := &rig.Usher{URL: site.URL + "/myapp", MCP: site.URL + "/myapp/mcp"}
	s, err := usher.New(t.Context(), usher.Config{
		URL: u.URL, DataDir: t.TempDir(), Backend: live.Everything(t), Logger: slog.New(slog.DiscardHandler),
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		s.Drain()
		site.Close()
		_ = s.Close()
	})
	mux.Handle("/myapp/", s)

	c := live.Go(t, u.MCP, func(authorizeURL string) *url.URL {
		back := u.Browser(t).Open(authorizeURL).SignIn(rig.Admin, s.FirstPassword()).Allow()
		return &url.URL{RawQuery: back.Callback().Encode()}
	})
	if text, err := c.Call("echo", rig.JSON{"message": "hi"}); text != "Echo: hi" {
		t.Errorf("got %q, %v", text, err)
	}
}

func TestTheHookSeesACallOnceBeforeItIsSent(t *testing.T) {
	t.Parallel()
	var seen, seenWhenSent atomic.Int32
	backend := rig.NewBackend(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Traceparent") != "" { // Usher's own requests have none
			seenWhenSent.Store(seen.Load())
		}
		rig.Answer(w, r)
	})
	file := filepath.Join(t.TempDir(), "usher.yaml")
	settings := fmt.Sprintf("servers: {a: {path: /mcp, backend: %q, audit_arguments: [message]}}", backend.URL)
	if err := os.WriteFile(file, []byte(settings), 0o600); err != nil {
		t.Fatal(err)
	}
	mux := http.NewServeMux()
	site := httptest.NewServer(mux)
	defer site.Close()
	var log strings.Builder
	s, err := usher.New(t.Context(), usher.Config{
		File: file, URL: site.URL, DataDir: t.TempDir(), Logger: slog.New(slog.NewJSONHandler(&log, nil)),
		Audit: func(_ context.Context, e usher.Event) {
			if e.Tool == "echo" {
				seen.Add(1)
			}
		},
	})
	if err != nil {
		t.Fatal(err)
	}
	mux.Handle("/", s)

	u := &rig.Usher{URL: site.URL, MCP: site.URL + "/mcp"}
	client := u.Register(t, nil)
	code := u.Browser(t).Open(client.AuthorizeURL(nil)).SignIn(rig.Admin, s.FirstPassword()).Allow().Code()
	const traceparent = "00-0af7651916cd43dd8448eb211c80319c-00f067aa0ba902b7-01"
	token := client.Exchange(code, nil).Tokens().Access
	rig.CallTool(t, u.MCP, token, "echo", rig.JSON{"message": "hi"}, "Traceparent", traceparent).Want(200)
	site.Close()
	if err := s.Close(); err != nil {
		t.Fatal(err)
	}
	if seen.Load() != 1 || seenWhenSent.Load() != 1 {
		t.Errorf("the hook saw the call %d times, %d of them before it was sent", seen.Load(), seenWhenSent.Load())
	}
	logged := regexp.MustCompile(`"outcome":"ok","duration_ms":\d+,"trace_id":"0af7\w+","arguments":{"message":"hi"}`)
	if !logged.MatchString(log.String()) {
		t.Errorf("the log is\n%s", &log)
	}
}
