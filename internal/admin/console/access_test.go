package console

import (
	"net/http"
	"net/url"
	"strings"
	"testing"
)

// routesUnder lists the pages and actions that begin with prefix, so that a new one is tested without being named.
func (f *fixture) routesUnder(prefix string) []string {
	var paths []string
	for _, pattern := range f.router.Patterns() {
		isRedirect := strings.HasSuffix(pattern, "/{$}")
		if strings.HasPrefix(pattern, prefix) && !isRedirect {
			paths = append(paths, pattern)
		}
	}
	if len(paths) == 0 {
		f.t.Fatalf("there is no route under %s", prefix)
	}
	return paths
}

func TestEveryRouteNeedsASignIn(t *testing.T) {
	t.Parallel()
	f := newFixture(t, settings)
	for _, path := range f.routesUnder("/") {
		w := f.newBrowser().get(path)
		if w.Code != http.StatusSeeOther || !strings.HasPrefix(w.Header().Get("Location"), "/login?next=") {
			t.Errorf("%s: got %d to %q", path, w.Code, w.Header().Get("Location"))
		}
	}
}

func TestEveryAdminRouteRefusesOtherUsers(t *testing.T) {
	t.Parallel()
	f := newFixture(t, settings)
	bob := f.signIn("bob", true)
	for _, path := range f.routesUnder("/admin") {
		wantPage(t, "GET "+path, bob.get(path), http.StatusForbidden, "signed in as bob, who is not one")
		if w := bob.post(path+"?name=bob", "admin=yes"); w.Code != http.StatusMethodNotAllowed {
			wantPage(t, "POST "+path, w, http.StatusForbidden, "for administrators")
		}
	}
}

func TestEveryActionNeedsTheCSRFFieldOfItsBrowser(t *testing.T) {
	t.Parallel()
	f := newFixture(t, settings)
	root := f.signIn("root", true)
	root.csrf = f.signIn("root", true).csrf
	for _, path := range f.routesUnder("/") {
		if w := root.post(path, ""); w.Code != http.StatusMethodNotAllowed {
			wantPage(t, path, w, http.StatusForbidden, "This form cannot be used")
		}
	}
}

func TestWhoMayOpenAdmin(t *testing.T) {
	t.Parallel()
	const hub = `  hub: {issuer: "https://hub.example", client_id: usher, client_secret: secret, allow: ["*"]}`
	oneProvider := newFixture(t, settings)
	twoProviders := newFixture(t, strings.Replace(settings, "providers:", "providers:\n"+hub, 1))
	for _, c := range []struct {
		name    string
		browser *browser
		status  int
		text    string
	}{
		{"by the flag", oneProvider.signIn("root", false), 200, "Overview"},
		{"by a local group", twoProviders.signIn("pat", false), 200, "Overview"},
		{"by a provider's group", oneProvider.signIn("corp:kim", true), 200, "Overview"},
		{"after a provider's ordinary sign-in", oneProvider.signIn("corp:kim", false), 303, ""},
		{"by a group that two providers can give", twoProviders.signIn("corp:kim", true), 403, "group_prefix"},
	} {
		wantPage(t, c.name, c.browser.get("/admin"), c.status, c.text)
	}
}

func TestAnAdministratorCannotLockThemselvesOut(t *testing.T) {
	t.Parallel()
	f := newFixture(t, settings)
	for _, c := range []struct{ user, verb, form, reason string }{
		{"root", "disable", "", "You cannot disable or enable yourself."},
		{"root", "delete", "confirm=yes", "You cannot delete yourself."},
		{"root", "delete", "", "You cannot delete yourself."},
		{"root", "password", "new_password=long+enough", "with the current one"},
		{"root", "save", "", "your own admin rights"},
		{"pat", "save", "groups=eng", "your own admin rights"},
	} {
		b := f.signIn(c.user, true)
		target := "/admin/users/show/" + c.verb + "?name=" + strings.ToUpper(c.user)
		wantPage(t, target, b.post(target, c.form), http.StatusBadRequest, c.reason)
		wantPage(t, "after "+target, b.get("/admin"), http.StatusOK, "Overview")
	}
}

func TestWhatCannotBeUndoneMustBeConfirmed(t *testing.T) {
	t.Parallel()
	root := newFixture(t, settings).signIn("root", true)
	for _, target := range []string{
		"/admin/users/show/delete?name=bob",
		"/admin/clients/show/secret?id=app",
		"/admin/clients/show/delete?id=app",
		"/admin/servers/show/remove?name=billing",
	} {
		wantPage(t, target, root.post(target, ""), http.StatusBadRequest, "This cannot be undone.")
		wantPage(t, target+" confirmed", root.post(target, "confirm=yes"), http.StatusSeeOther, "")
	}
}

func TestAUserRevokesOnlyTheirOwnGrants(t *testing.T) {
	t.Parallel()
	f := newFixture(t, settings)
	bob := f.signIn("bob", false)
	for _, c := range []struct {
		target, form string
		status       int
		bobsIsLeft   bool
	}{
		{"/account/revoke", "grant=root-app", 400, true},
		{"/account/revoke", "", 400, true},
		{"/account/revokeall?user=root", "user=root", 303, false},
	} {
		wantPage(t, c.target, bob.post(c.target, c.form), c.status, "")
		_, err := f.store.Grant(t.Context(), "root-app")
		must(t, err)
		_, err = f.store.Grant(t.Context(), "bob-app")
		if (err == nil) != c.bobsIsLeft {
			t.Errorf("%+v: looking up bob's grant gives %v", c, err)
		}
	}
}

func TestASignInLeadsBackToThePageOfTheAction(t *testing.T) {
	t.Parallel()
	w := newFixture(t, settings).newBrowser().post("/admin/users/show/disable?name=bob", "")
	if got := w.Header().Get("Location"); got != "/login?next="+url.QueryEscape("/admin/users/show?name=bob") {
		t.Errorf("the action leads to %q", got)
	}
}
