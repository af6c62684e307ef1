package console

import (
	"encoding/csv"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/guard"
)

func TestAdmin(t *testing.T) {
	t.Parallel()
	broken := rig.NewBackend(t, func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusInternalServerError)
	})
	u := rig.Start(t, rig.Options{YAML: fmt.Sprintf(`
servers:
  app:
    backend: %q
    path: /mcp
    default: true
    allow:
      - {who: ["user:admin"], tools: ["read_*"]}
      - {who: ["user:nobody", "group:eng", "client:ci"], tools: [other, "ec*"]}
  broken: {backend: %q}
`, rig.NewBackend(t, nil).URL, broken.URL)})
	session := signIn(t, u, rig.Admin, "/admin")
	want(t,
		session.do("/admin/users/new", "add", "name", "Alice", "new_password", rig.Password, "groups", "eng\nops team"),
		200, "The user is added", "eng, ops team")
	const alice = "/admin/users/show?name=alice"

	t.Run("clients", func(t *testing.T) {
		const ci = "/admin/clients/show?id=ci"
		admin := session.in(t)
		f := with(admin.form("/admin/clients/new", "add"),
			"id", "ci", "name", "The build", "resource", u.MCP, "access_ttl", "90m")
		refused := want(t, admin.Post(f), 400, "needs a redirect URI.")
		if kept := refused.Form("id").Values; kept.Get("name") != "The build" || kept.Get("resource") != u.MCP {
			t.Errorf("the refused form kept %v", kept)
		}
		f = f.With("grant", "client_credentials")
		want(t, admin.Post(f.With("resource", "https://other.test/mcp")), 400, "not among the servers")
		want(t, admin.Post(f.With("access_ttl", "soon")), 400, "not a lifetime")
		page := admin.Post(f).Want(200)
		secret := secretOn(t, page)
		token := func(secret string) *rig.Response {
			return u.Client(t, "ci", secret).Post("/oauth/token",
				url.Values{"grant_type": {"client_credentials"}, "resource": {u.MCP}})
		}
		want(t, admin.Post(f), 400, "exists already")
		want(t, admin.do(ci, "save", "name", "Nightly"), 200, "Saved", "Nightly")
		tokens := token(secret).Tokens()
		if tokens.ExpiresIn != 5400 {
			t.Errorf("the token lasts %d seconds", tokens.ExpiresIn)
		}
		lacks(t, admin.open(ci), secret)
		if seen := fmt.Sprint(page.URL, admin.SetCookies, u.Log()); strings.Contains(seen, secret) {
			t.Error("the secret is in a URL, a cookie or the log")
		}
		want(t, admin.open("/admin/servers/show?name=app&user=client:ci&tool=echo"), 200, "Yes By rule 2")
		want(t, admin.open("/admin/servers/show?name=broken&user=client:ci&tool=echo"),
			200, "No This server is not among")

		admin.do(ci, "disable").Want(200)
		rig.Ping(t, u.MCP, tokens.Access).Want(401)
		admin.do(ci, "enable").Want(200)
		rig.Ping(t, u.MCP, tokens.Access).Want(200)
		admin.do(ci, "revoke").Want(200)
		rig.Ping(t, u.MCP, tokens.Access).Want(401)
		want(t, admin.do(ci, "secret"), 400, "Tick the box")
		next := secretOn(t, admin.do(ci, "secret", "confirm", "yes"))
		token(secret).Want(401)
		token(next).Want(200)
		u.WantEvent(t, rig.Event{Type: "client_changed", Client: "ci", Detail: "secret replaced; by admin"})
		admin.do(ci, "delete").Want(400)
		want(t, admin.do(ci, "delete", "confirm", "yes"), 200, "The client is deleted")
		want(t, admin.open(ci), 404, `There is no client "ci".`)
	})

	t.Run("a client that registered itself cannot be given more", func(t *testing.T) {
		admin, c := session.in(t), u.Register(t, rig.JSON{"client_name": "Stranger"})
		page := admin.do("/admin/clients/show?id="+c.ID, "save",
			"redirect_uris", rig.Redirect, "scopes", "echo", "grant", "client_credentials")
		lacks(t, want(t, page, 200, "Saved", "Stranger", "Registered itself"), "client_credentials")
		c.User = "alice"
		if scope := c.Login(nil).Scope; scope != "echo" {
			t.Errorf("under its maximum scopes it got %q", scope)
		}
		admin.do("/admin/clients/show?id="+c.ID, "delete", "confirm", "yes").Want(200)
	})

	t.Run("calls reach the plot and the audit log", func(t *testing.T) {
		admin := session.in(t)
		_, tokens := connect(t, u, "alice", "Editor", nil)
		for _, tool := range []string{"echo", "echo", "=1+1"} {
			rig.CallTool(t, u.MCP, tokens.Access, tool, nil)
		}
		rig.Eventually(t, "the calls in the plot", func() bool {
			return strings.Contains(admin.open("/admin").Text(), "2 allowed, 1 denied. Each")
		})
		want(t, admin.open("/admin?span=week"), 200, "Last 7 days: 2 allowed, 1 denied", "1 grant", "2 users")
		today := time.Now().UTC().Add(-time.Hour).Format(time.DateOnly)
		lacks(t,
			want(t, admin.open("/admin/audit?event=tool_call&user=alice&q=forbid&since="+today), 200, "=1+1 forbidden"),
			"echo")
		want(t, admin.open("/admin/audit?until=2020-01-01T10:00"), 200, "No event matches")
		want(t, admin.open("/admin/audit?since=yesterday"), 400, "not a time")
		want(t, admin.open("/admin/audit?event=other"), 400, "not a type of event")
		want(t, admin.open("/admin/audit/export?format=xls"), 400, "not a format")
		sheet := admin.open("/admin/audit/export?event=tool_call&format=csv").Want(200)
		rows, err := csv.NewReader(strings.NewReader(sheet.Body)).ReadAll()
		if err != nil || len(rows) != 4 || rows[1][7] != "'=1+1" ||
			!strings.HasPrefix(sheet.Header.Get("Content-Disposition"), "attachment") {
			t.Errorf("the export is %q, %v, with %v", rows, err, sheet.Header)
		}
		if lines := admin.open(
			"/admin/audit/export?event=tool_call&format=jsonl&q=echo",
		).Body; strings.Count(lines, "\n") != 2 {
			t.Errorf("the export is %s", lines)
		}
		lacks(t, want(t, admin.open("/admin/grants?q=edit"), 200, "alice Editor"), "Nothing matches")
		want(t, admin.open("/admin/grants?q=nobody"), 200, "Nothing matches")
		want(t, admin.do("/admin/grants?user=alice", "revoke"), 200, "1 grant revoked")
		rig.Ping(t, u.MCP, tokens.Access).Want(401)
	})

	t.Run("servers", func(t *testing.T) {
		admin := session.in(t)
		rig.Eventually(t, "both backends' health", func() bool {
			return regexp.MustCompile(`/mcp up Checked \S+ UTC 1 in the settings broken \S+ down`).
				MatchString(admin.open("/admin/servers").Text())
		})
		for query, answer := range map[string]string{
			"name=app&user=alice&tool=echo":    "Yes By rule 2: alice matches group:eng, and echo matches ec*.",
			"name=app&user=admin&tool=echo":    "No No rule gives admin the tool echo.",
			"name=app&user=admin&tool=read_x":  "lists no tool of this name",
			"name=app&user=nobody&tool=echo":   `No There is no user "nobody".`,
			"name=broken&user=admin&tool=echo": "Yes This server has no rules",
		} {
			want(t, admin.open("/admin/servers/show?"+query), 200, answer)
		}

		var guarded atomic.Pointer[http.Handler]
		guarded.Store(new(http.NotFoundHandler()))
		site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			(*guarded.Load()).ServeHTTP(w, r)
		}))
		defer site.Close()
		const billing = "/admin/servers/show?name=billing&registered=1"
		want(t, admin.do("/admin/servers/new", "add", "url", site.URL+"/mcp", "name", "app"),
			400, "has that URL or name already.")
		page := want(t, admin.do("/admin/servers/new", "add", "url", site.URL+"/mcp", "name", "billing"),
			200, "unverified")
		want(t, admin.do(billing, "verify"), 400, "answered 404")
		g, err := guard.New(guard.Config{
			Issuer:       u.URL,
			Resource:     site.URL + "/mcp",
			Tools:        []guard.Tool{{Name: "refund"}},
			Logger:       slog.New(slog.DiscardHandler),
			Verification: regexp.MustCompile(`usher-verification=\S+`).FindString(page.Text()),
		})
		check(t, err)
		guarded.Store(new(g.Protect(http.HandlerFunc(rig.Answer))))
		want(t, admin.do(billing, "verify"), 200, "The server is verified", "refund")
		lacks(t, want(t, admin.do(billing, "remove", "confirm", "yes"), 200, "The server is removed"), "billing")
		want(t, admin.force("/admin/servers/show/remove?name=app", "confirm", "yes"), 400, "is in the settings")
	})

	t.Run("users", func(t *testing.T) {
		admin := session.in(t)
		_, tokens := connect(t, u, "alice", "Chat", nil)
		want(t, admin.do(alice, "save", "email", "no address"), 400, "not an email address")
		want(t, admin.do(alice, "disable"), 200, "Status disabled")
		rig.Ping(t, u.MCP, tokens.Access).Want(401)
		want(t, admin.open("/admin/servers/show?name=app&user=alice&tool=echo"), 200, "No The user is disabled")
		admin.do(alice, "enable").Want(200)
		rig.Ping(t, u.MCP, tokens.Access).Want(200)
		admin.do(alice, "revoke").Want(200)
		rig.Ping(t, u.MCP, tokens.Access).Want(401)
		admin.do(alice, "password", "new_password", "set-by-an-admin").Want(200)
		want(t, u.Browser(t).Open(u.URL+"/account").SignIn("alice", "set-by-an-admin"), 200, "Signed in as alice")
		want(t, admin.open("/admin/groups"), 200, "eng 1 app ops team 1")
		admin.do(alice, "delete").Want(400)
		lacks(t, want(t, admin.do(alice, "delete", "confirm", "yes"), 200, "The user is deleted"), "alice")
		u.WantEvent(t, rig.Event{Type: "user_changed", User: "alice", Detail: "disabled; by admin"})
	})

	t.Run("pages hold every row once", func(t *testing.T) {
		admin := session.in(t)
		fill(t, database(t, u), 120)
		for path, n := range map[string]int{
			"/admin/users?q=USER-":      120,
			"/admin/clients?q=user-":    120,
			"/admin/grants?q=user-":     120,
			"/admin/audit?q=user-":      120,
			"/admin/groups?q=user-":     120,
			"/admin/users?group=half-0": 60,
			"/admin/users?group=HALF-0": 0,
			"/admin/users?q=%25":        0,
			"/admin/users?q=%00":        0,
		} {
			seen, pages := map[string]bool{}, 0
			for next := path; next != "" && pages < 10; pages++ {
				page := admin.open(next).Want(200)
				for _, name := range regexp.MustCompile(`user-\d+`).FindAllString(page.Text(), -1) {
					seen[name] = true
				}
				next = nextPage(page)
			}
			if len(seen) != n || pages != n/50+1 {
				t.Errorf("%s has %d rows on %d pages, want %d rows", path, len(seen), pages, n)
			}
		}
	})
}
