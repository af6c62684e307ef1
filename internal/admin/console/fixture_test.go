package console

import (
	"context"
	"html"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/approval"
	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/grants"
	"github.com/usher-mcp/usher/internal/identity"
	"github.com/usher-mcp/usher/internal/identity/linked"
	"github.com/usher-mcp/usher/internal/identity/session"
	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/sandbox"
	"github.com/usher-mcp/usher/internal/servers"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/web/route"
)

const (
	issuer        = "http://127.0.0.1:9"
	filesResource = "https://files.example/mcp"
)

const settings = `
admins: [group:platform]
providers:
  corp: {issuer: "https://corp.example", client_id: usher, client_secret: secret, allow: ["*"]}
servers:
  files:
    resource: ` + filesResource + `
    tools: [read, write]
`

// fixture is a Console on a SQLite store of its own, which requests reach without a network. It starts with:
//
//   - the administrators root (by the flag), and pat and corp:kim (by the setting admins), and the user bob;
//   - the client app, the grants root-app and bob-app, and the servers files (configured) and billing (registered).
type fixture struct {
	*Console
	Config  *config.Config
	t       *testing.T
	store   *store.Store
	router  *route.Router
	healths fakeGateway
}

// fakeGateway holds the health of servers by their URL.
type fakeGateway map[string]*servers.Health

func (fakeGateway) AwaitTools(context.Context, []string)             {}
func (fakeGateway) AwaitUserTools(context.Context, string, []string) {}
func (g fakeGateway) Health(resourceURL string) *servers.Health      { return g[resourceURL] }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newFixture(t *testing.T, settings string) *fixture {
	t.Helper()
	ctx := t.Context()
	dir := t.TempDir()
	file := filepath.Join(dir, "usher.yaml")
	must(t, os.WriteFile(file, []byte(settings), 0o600))
	cfg, err := config.Load(config.Overrides{File: file, URL: issuer, Data: filepath.Join(dir, "data")})
	must(t, err)
	st, err := store.Open(ctx, filepath.Join(dir, "usher.db"))
	must(t, err)
	t.Cleanup(func() { must(t, st.Close()) })

	var configured policy.Servers
	deployment := store.Deployment{Issuer: issuer, Servers: map[string]string{}}
	for _, name := range cfg.ServerNames() {
		configured = append(configured, cfg.Policy(name))
		deployment.Servers[name] = cfg.Resource(cfg.Servers[name])
	}
	registry := servers.NewRegistry(st)
	registry.Configure(cfg, configured)

	log := slog.New(slog.DiscardHandler)
	sandboxes := &sandbox.Manager{Started: cfg, Homes: &sandbox.Homes{Data: cfg.Data, Store: st, Log: log}}
	must(t, sandboxes.Load(ctx, cfg, func() error { return nil }))
	sessions, err := session.New(issuer, st, keys.Secret{}, func(u *store.User) bool { return u.Subject != "left" })
	must(t, err)

	f := &fixture{t: t, Config: cfg, store: st, router: &route.Router{Log: log}, healths: fakeGateway{}}
	f.Console = &Console{
		Operator:  &operator.Service{Store: st, Audit: audit.Log(log), Configured: deployment},
		Sessions:  sessions,
		Local:     identity.NewLocal(st, keys.Secret{}, cfg.RateLimits, audit.Log(log)),
		Grants:    grants.New(issuer, st, nil, nil, registry),
		Servers:   registry,
		Gateway:   f.healths,
		Approvals: approval.New(approval.Options{URL: issuer, Store: st, Audit: audit.Log(log)}),
		Links:     linked.New(linked.Options{URL: issuer, Config: registry.Config, Store: st, Log: log}),
		Sandboxes: sandboxes,
		Log:       log,
	}
	f.Mount(f.router)

	f.addUser(store.User{Name: "root", Admin: true})
	f.addUser(store.User{Name: "pat", Groups: []string{"platform"}})
	f.addUser(store.User{Name: "corp:kim", Groups: []string{"platform"}, Provider: "corp", Subject: "kim"})
	f.addUser(store.User{Name: "bob"})
	f.addClient(store.Client{
		ID: "app", GrantTypes: []string{oauth.GrantClientCredentials}, Resources: []string{filesResource},
	})
	f.addGrant("root", "app")
	f.addGrant("bob", "app")
	must(t, st.AddServer(ctx, &store.Server{Name: "billing", Resource: "https://billing.example/mcp"}))
	return f
}

func (f *fixture) addUser(u store.User) {
	f.t.Helper()
	u.ID = "id-" + u.Name
	must(f.t, f.store.AddUser(f.t.Context(), &u))
}

// addClient adds c as an operator's confidential client.
func (f *fixture) addClient(c store.Client) {
	f.t.Helper()
	c.Source = store.SourceOperator
	c.SecretHash = oauth.Hash("secret")
	must(f.t, f.store.AddClient(f.t.Context(), &c))
}

func (f *fixture) addGrant(user, client string) {
	f.t.Helper()
	g := &store.Grant{ID: user + "-" + client, UserID: "id-" + user, ClientID: client}
	g.ExpiresAt = time.Now().Add(time.Hour)
	must(f.t, f.store.AddGrant(f.t.Context(), g))
}

// browser keeps cookies, and the csrf field that its forms would have.
type browser struct {
	*fixture
	cookies map[string]string
	csrf    string
}

func (f *fixture) newBrowser() *browser { return &browser{fixture: f, cookies: map[string]string{}} }

// signIn returns a browser in which the user has just signed in, for /admin or for something else.
func (f *fixture) signIn(name string, forAdmin bool) *browser {
	f.t.Helper()
	user, err := f.store.UserNamed(f.t.Context(), name)
	must(f.t, err)
	w := httptest.NewRecorder()
	r := httptest.NewRequest(http.MethodGet, "/login", nil)
	must(f.t, f.Sessions.SignIn(w, r, user, forAdmin))
	b := f.newBrowser()
	b.csrf = f.Sessions.CSRF(w, r, &session.User{User: user})
	b.keepCookies(w)
	return b
}

func (b *browser) keepCookies(w *httptest.ResponseRecorder) {
	for _, c := range w.Result().Cookies() {
		b.cookies[c.Name] = c.Value
	}
}

func (b *browser) get(target string) *httptest.ResponseRecorder {
	return b.send(http.MethodGet, target, "")
}

func (b *browser) post(target, form string) *httptest.ResponseRecorder {
	return b.send(http.MethodPost, target, "csrf="+url.QueryEscape(b.csrf)+"&"+form)
}

func (b *browser) send(method, target, form string) *httptest.ResponseRecorder {
	r := httptest.NewRequest(method, issuer+target, strings.NewReader(form))
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	for name, value := range b.cookies {
		r.AddCookie(&http.Cookie{Name: name, Value: value})
	}
	w := httptest.NewRecorder()
	b.router.ServeHTTP(w, r)
	b.keepCookies(w)
	return w
}

// wantPage checks a reply's status, and that its page says text.
func wantPage(t *testing.T, what string, w *httptest.ResponseRecorder, status int, text string) {
	t.Helper()
	_, page, _ := strings.Cut(html.UnescapeString(w.Body.String()), "<main>")
	if w.Code != status || !strings.Contains(page, text) {
		compact := strings.Join(strings.Fields(page), " ")
		t.Errorf("%s: got %d, want %d with %q: %.600s", what, w.Code, status, text, compact)
	}
}
