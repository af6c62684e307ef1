package console

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv/browser"
)

const chosenPassword = "a password of my own"

// passwordLink runs usher user invite or usher user reset, and returns the link.
func passwordLink(t testing.TB, u *rig.Usher, args ...string) string {
	t.Helper()
	var report struct{ URL string }
	printed := u.Run(slices.Concat([]string{"user"}, args, []string{"--json"})...).OK()
	check(t, json.Unmarshal([]byte(printed), &report))
	return report.URL
}

// choosePassword uses link in b, and returns the page where that ends.
func choosePassword(b *rig.Browser, link string) *rig.Page {
	return b.Post(b.Open(link).Want(http.StatusOK).Form("password").With("password", chosenPassword))
}

func TestPasswordLinks(t *testing.T) {
	t.Parallel()
	u := rig.Start(t, rig.Options{YAML: "rate_limits: {sign_in: {rate: 0.0001, burst: 2}}"})
	try := func(b *rig.Browser, name, password string) *rig.Page {
		return b.Open(u.URL+"/login").SignIn(name, password)
	}

	t.Run("an invitation works once", func(t *testing.T) {
		link := passwordLink(t, u, "invite", "kim", "--email", "kim@example.com")
		try(u.Browser(t), "kim", "").Want(http.StatusUnauthorized)
		rig.Do(t, http.MethodHead, link, "").Want(http.StatusOK)
		other := u.Browser(t)
		otherForm := other.Open(link).Form("password").With("password", "somebody else's")

		b := u.Browser(t)
		form := want(t, b.Open(link), 200, "You have been invited", "kim@example.com").Form("password")
		b.Post(otherForm).Want(http.StatusForbidden)
		form = want(t, b.Post(form.With("password", "short")), 400, "at least 8 characters").Form("password")
		home := want(t, b.Post(form.With("password", chosenPassword)), 200, "Signed in as kim")
		if home.URL.Path != "/" {
			t.Errorf("the invitation ended at %s", home.URL)
		}

		lacks(t, want(t, b.Open(link), http.StatusGone, "ask an administrator"), "kim")
		other.Post(otherForm).Want(http.StatusGone)
		want(t, try(other, "Kim@Example.com", chosenPassword), 200, "Signed in as kim")

		u.WantEvent(t, rig.Event{Type: "user_changed", User: "kim", Detail: "password chosen with an invitation"})
		rig.Eventually(t, "the reason", func() bool { return strings.Contains(u.Log(), "kim has none; it was used") })
		var row string
		check(t, database(t, u).QueryRowContext(t.Context(), `SELECT doc FROM users WHERE name = 'kim'`).Scan(&row))
		_, token, _ := strings.Cut(link, "=")
		if strings.Contains(u.Log()+u.Run("audit", "--json").OK()+row, token[:20]) {
			t.Error("the link is in the log, an event or the user's row")
		}
	})

	t.Run("a reset lets a user back in who is locked out", func(t *testing.T) {
		u.AddUser("lee", "--email", "lee@example.com")
		old := signIn(t, u, "lee", "/account")
		b := u.Browser(t)
		try(b, "lee", "guess").Want(http.StatusUnauthorized)
		try(b, "lee@example.com", "guess").Want(http.StatusUnauthorized)
		want(t, try(b, "lee", rig.Password), http.StatusTooManyRequests, "Ask an administrator")
		try(old.Browser, "lee@example.com", rig.Password).Want(http.StatusOK) // a known browser, also by address

		link := passwordLink(t, u, "reset", "lee")
		want(t, old.open("/account"), 200, "Signed in as lee")
		want(t, choosePassword(b, link), 200, "Signed in as lee")
		if !old.open("/account").IsSignIn() {
			t.Error("the old password's session goes on")
		}
		try(u.Browser(t), "lee", rig.Password).Want(http.StatusUnauthorized)
		try(u.Browser(t), "lee", chosenPassword).Want(http.StatusOK)
	})

	t.Run("a link dies", func(t *testing.T) {
		for name, end := range map[string]func(name string){
			"replaced": func(name string) { passwordLink(t, u, "invite", name) },
			"changed":  func(name string) { u.RunInput(rig.Password, "user", "passwd", name, "--password-stdin").OK() },
			"disabled": func(name string) {
				u.Run("user", "disable", name).OK()
				u.Run("user", "enable", name).OK()
			},
			"deleted": func(name string) {
				u.Run("user", "delete", name).OK()
				passwordLink(t, u, "invite", name)
			},
		} {
			b := u.Browser(t)
			form := b.Open(passwordLink(t, u, "invite", name)).Form("password")
			end(name)
			b.Post(form.With("password", chosenPassword)).Want(http.StatusGone)
		}
		expired := passwordLink(t, u, "invite", "late", "--expires", "1ms")
		rig.Eventually(t, "the link to expire", func() bool { return rig.Get(t, expired).Status == http.StatusGone })
	})

	t.Run("on the admin pages", func(t *testing.T) {
		admin := signIn(t, u, rig.Admin, "/admin")
		const invite, sam = "/admin/users/invite", "/admin/users/show?name=sam"
		shown := want(t, admin.do(invite, "add", "name", "Sam", "groups", "eng"), 200, "Invitation for sam")
		first := secretOn(t, shown)
		lacks(t, admin.Open(shown.URL.String()), first)
		want(t, admin.open("/admin/users?q=sam"), 200, "invited")

		second := secretOn(t, admin.do(sam, "reset"))
		u.Browser(t).Open(first).Want(http.StatusGone)
		user := person{u.Browser(t), t, u}
		want(t, choosePassword(user.Browser, second), 200, "Signed in as sam")
		want(t, admin.do(invite, "add", "name", "sam"), 400, "exists already")

		reset := want(t, admin.do(sam, "reset"), 200, "Reset link for sam")
		want(t, user.Open(secretOn(t, reset)), 200, "Choose a new password")
		u.WantEvent(t, rig.Event{Type: "user_changed", User: "sam", Detail: "reset link made; by admin"})

		want(t, admin.force("/admin/users/show/reset?name=admin"), 400, "with the current one")
		user.force("/admin/users/show/reset?name=admin").Want(http.StatusForbidden)
		user.force(invite+"/add", "name", "friend").Want(http.StatusForbidden)
	})
}

func TestAPasswordLinkNeedsLocalSignIn(t *testing.T) {
	t.Parallel()
	u := rig.Start(t, rig.Options{})
	link, b := passwordLink(t, u, "invite", "kim"), u.Browser(t)
	form := b.Open(link).Form("password").With("password", chosenPassword)

	u.YAML = fmt.Sprintf("local_sign_in: false\n"+
		"providers: {corp: {issuer: %q, client_id: a, client_secret: b, allow: ['*']}}",
		rig.NewBackend(t, http.NotFound).URL)
	u.Restart()
	want(t, b.Post(form), http.StatusForbidden, "turned off")

	u.YAML = ""
	u.Restart()
	want(t, b.Post(form), http.StatusOK, "Signed in as kim")
}

// With -artifacts, go test keeps screenshots of each page.
func TestAnInvitationInChromium(t *testing.T) {
	t.Parallel()
	tab, u := browser.New(t), rig.Start(t, rig.Options{})
	see := func(name, text string) {
		t.Helper()
		if !strings.Contains(tab.Text(), text) {
			t.Fatalf("the %s page lacks %q: %s", name, text, tab.Text())
		}
		tab.Inspect(name)
	}
	enter := func(field, text string) { tab.Do(chromedp.SendKeys(chromedp.CSS("[name="+field+"]"), text)) }

	tab.Open(u.URL + "/admin/users")
	see("signin", "Forgot your password?")
	tab.SignIn(rig.Admin, rig.Password).Click(`a[href="/admin/users/invite"]`)
	enter("name", "kim")
	enter("email", "kim.okafor@example.com")
	see("invite", "Invite a user")
	tab.Click(`form[action$="/add"] button`)
	see("invitation", "Copy the link now")
	link := browser.Run(tab, chromedp.Evaluate[string](`document.querySelector("#secret").textContent`))
	tab.Click(`a[href="/admin/users/show?name=kim"]`)
	see("invited-user", "Invite again")

	tab.Open(link)
	see("welcome", "You have been invited")
	enter("password", chosenPassword)
	if text := tab.Click("button.primary").Text(); !strings.Contains(text, "Signed in as kim") {
		t.Fatalf("the invitation ended at: %s", text)
	}
	tab.Open(link)
	see("spent", "This link does not work")
	tab.Open(passwordLink(t, u, "reset", "kim"))
	see("reset", "Choose a new password")
}
