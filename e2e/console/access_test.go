package console

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
)

var adminPages = []string{
	"/admin",
	"/admin/clients", "/admin/clients/new", "/admin/clients/show?id=ci",
	"/admin/users", "/admin/users/new", "/admin/users/show?name=admin",
	"/admin/users/invite", "/admin/users/link?name=admin",
	"/admin/groups",
	"/admin/servers", "/admin/servers/new", "/admin/servers/show?name=app", "/admin/servers/changes?name=app",
	"/admin/grants",
	"/admin/audit", "/admin/audit/export?format=csv",
}

func TestWhoOpensAdmin(t *testing.T) {
	t.Parallel()
	u := rig.Start(t, rig.Options{
		YAML: fmt.Sprintf("admins: [group:platform]\nservers:\n  app: {backend: %q, path: /mcp}\n",
			rig.NewBackend(t, nil).URL),
	})
	u.AddUser("bob")
	u.AddUser("pat", "--group", "platform")
	u.AddClient(t, "ci", "--grant", "client_credentials", "--resource", u.MCP)
	admin, db := signIn(t, u, rig.Admin, "/admin"), database(t, u)

	t.Run("neither a user nor a token", func(t *testing.T) {
		bob := signIn(t, u, "bob", "/account")
		_, tokens := connect(t, u, rig.Admin, "Editor", nil)
		for _, path := range adminPages {
			admin.in(t).open(path).Want(200)
			want(t, bob.open(path), 403, "for administrators")
			if to := rig.Get(t, u.URL+path, "Authorization", "Bearer "+tokens.Access).
				Want(303).Header.Get("Location"); to != "/login?next="+url.QueryEscape(path) {
				t.Errorf("%s with a token leads to %s", path, to)
			}
		}
		bob.force("/admin/users/show/save?name=bob", "admin", "yes").Want(403)
		bob.open("/admin").Want(403)
		lacks(t, want(t, bob.open("/"), 200, "Your account"), `href="/admin"`)
		want(t, admin.in(t).open("/"), 200, "Administration")
	})

	t.Run("a form needs its own page", func(t *testing.T) {
		admin := admin.in(t)
		f := admin.form("/admin/users/show?name=bob", "disable")
		admin.Post(f.With("csrf")).Want(403)
		admin.Post(f, "Origin", "https://other.test", "Sec-Fetch-Site", "cross-site").Want(403)
		want(t, admin.Open(f.Action.String()), 200, "Status active")
	})

	t.Run("nobody locks themselves out", func(t *testing.T) {
		admin, pat := admin.in(t), signIn(t, u, "pat", "/admin")
		want(t, admin.force("/admin/users/show/disable?name=ADMIN"), 400, "cannot disable")
		want(t, admin.force("/admin/users/show/delete?name=admin", "confirm", "yes"), 400, "cannot delete")
		want(t, admin.force("/admin/users/show/password?name=admin", "new_password", "without-the-old-one"),
			400, "with the current one")
		want(t, admin.Post(admin.form("/admin/users/show?name=admin", "save").With("admin")),
			400, "your own admin rights")
		want(t, pat.do("/admin/users/show?name=pat", "save", "groups", "eng"), 400, "your own admin rights")
		want(t, pat.do("/admin/users/show?name=pat", "save", "groups", "eng\r\nplatform"),
			200, "Saved", "by the setting admins")
		want(t, admin.do("/admin/users/show?name=pat", "save", "groups", ""), 200, "Saved")
		pat.open("/admin").Want(403)
		u.WantEvent(t, rig.Event{
			Type:   "user_changed",
			User:   "pat",
			Detail: `changed, groups ["eng" "platform"]; by pat`,
		})
		admin.do("/admin/users/show?name=pat", "save", "admin", "yes", "email", "pat@example.com").Want(200)
		u.WantEvent(t, rig.Event{
			Type:   "user_changed",
			User:   "pat",
			Detail: `changed, admin true, email "pat@example.com"; by admin`,
		})
		long := strings.Repeat("g", 250)
		admin.do("/admin/users/show?name=pat", "save", "groups", long+"1\n"+long+"2\n"+long+"3").Want(200)
		want(t, admin.open("/admin/audit?q="+url.QueryEscape("; by admin")+"&user=pat"), 200, long)
	})

	t.Run("a client's sign-in lasts minutes, and one for /admin hours", func(t *testing.T) {
		age := func(d time.Duration) {
			execute(t, db, `UPDATE sessions SET created_at = $1`, time.Now().Add(-d).UnixMilli())
		}
		b := person{u.Browser(t), t, u}
		b.Post(with(b.Open(u.Register(t, nil).AuthorizeURL(nil)).Form("password"),
			"username", rig.Admin, "password", rig.Password, "next", "/admin")).Allow().Code()
		f := b.form("/admin/users/show?name=bob", "disable")
		age(6 * time.Minute)
		want(t, b.open("/account"), 200, "Connected applications")
		for _, c := range b.SetCookies {
			if strings.HasSuffix(c.Name, "session") {
				marked := http.Cookie{Name: c.Name, Value: "admin." + c.Value}
				rig.Get(t, u.URL+"/admin", "Cookie", marked.String()).Want(303)
			}
		}
		page := want(t, b.Post(f), 200, "needs a recent sign-in")
		want(t, page.SignIn(rig.Admin, rig.Password), 200, "bob", "Status active")
		age(90 * time.Minute)
		want(t, b.open("/admin"), 200, "Overview")
		age(121 * time.Minute)
		want(t, b.open("/admin"), 200, "needs a recent sign-in")
	})
}

func TestAProvidersGroupMakesAnAdmin(t *testing.T) {
	t.Parallel()
	u := rig.New(t, rig.Options{})
	provider := live.StartProvider(t, live.ProviderOptions{
		Clients:  []rig.JSON{live.ClientOf(u.URL, "corp")},
		Accounts: map[string]rig.JSON{"pat": {"groups": []string{"platform"}}},
	})
	u.YAML = fmt.Sprintf("admins: [group:platform]\nproviders:\n"+
		"  corp: {issuer: %q, client_id: usher, client_secret: secret, allow: ['*']}\n", provider.Issuer)
	u.Restart()
	pat := person{u.Browser(t), t, u}
	leave := func(path string) *rig.Page { return pat.Post(pat.open(path).Form("provider").With("provider", "corp")) }
	away := leave("/account")
	if prompt := away.Callback().Get("prompt"); strings.Contains(prompt, "login") {
		t.Errorf("a sign-in for /account has the prompt %q", prompt)
	}
	want(t, provider.SignIn(pat.Browser, away.Header.Get("Location"), "pat"), 200, "Your account")
	want(t, pat.open("/admin"), 200, "needs a recent sign-in")
	pat.Origins = []string{u.URL}
	away = leave("/admin/users")
	if prompt := away.Callback().Get("prompt"); !strings.Contains(prompt, "login") {
		t.Errorf("a sign-in for /admin has the prompt %q", prompt)
	}
	want(t, provider.SignIn(pat.Browser, away.Header.Get("Location"), "pat"), 200, "Add a user", "corp:pat admin")
	execute(t, database(t, u), `UPDATE sessions SET created_at = $1`, time.Now().Add(-time.Hour).UnixMilli())
	want(t, pat.do("/admin/users/show?name=corp%3Apat", "save"), 200, "Saved", "platform")
	lacks(t, want(t, pat.open("/account"), 200, "Change your password there"), "current_password")

	u.YAML += fmt.Sprintf("  hub: {issuer: %q, client_id: usher, client_secret: secret, allow: ['*']}\n",
		provider.Issuer)
	u.Restart()
	want(t, pat.open("/admin"), 403, "another provider can give the same name")
	if got := u.Run("config", "check", "--demo"); !strings.Contains(
		got.Stdout, "warning: admins: group:platform could come from corp or hub",
	) {
		t.Errorf("config check does not warn: %s%s", got.Stdout, got.Stderr)
	}
}
