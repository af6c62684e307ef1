package session

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"net/url"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/usher-mcp/usher/internal/identity/provider"
	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/store"
)

var (
	ann = &User{User: &store.User{ID: "ann", Name: "ann"}}
	bob = &User{User: &store.User{ID: "bob", Name: "bob"}}
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// newManager returns a Manager that allows every user outside the group banned. st may be nil.
func newManager(t *testing.T, st *store.Store) *Manager {
	t.Helper()
	allows := func(u *store.User) bool { return !slices.Contains(u.Groups, "banned") }
	m, err := New("https://usher.test", st, keys.Secret{}, allows)
	must(t, err)
	return m
}

func openStore(t *testing.T) *store.Store {
	t.Helper()
	st, err := store.Open(t.Context(), filepath.Join(t.TempDir(), "usher.db"))
	must(t, err)
	t.Cleanup(func() { must(t, st.Close()) })
	return st
}

// requestAfter returns a request with the cookies that the replies have set, expired or not.
func requestAfter(method string, replies ...*httptest.ResponseRecorder) *http.Request {
	r := httptest.NewRequest(method, "https://usher.test/", nil)
	for _, w := range replies {
		for _, cookie := range w.Result().Cookies() {
			r.AddCookie(cookie)
		}
	}
	return r
}

func TestWhoseSessionCounts(t *testing.T) {
	st := openStore(t)
	outage := errors.New("outage")
	for name, c := range map[string]struct {
		provider      string
		banned        bool
		confirmBans   bool
		confirmError  error
		wantConfirmed bool
		wantUser      bool
		wantError     error
	}{
		"local":               {wantUser: true},
		"local, not allowed":  {banned: true},
		"confirmed":           {provider: "corp", wantConfirmed: true, wantUser: true},
		"not allowed":         {provider: "corp", banned: true},
		"no longer allowed":   {provider: "corp", confirmBans: true, wantConfirmed: true},
		"refused":             {provider: "corp", confirmError: provider.ErrRefused, wantConfirmed: true},
		"account gone":        {provider: "corp", confirmError: store.ErrNotFound, wantConfirmed: true},
		"cannot be confirmed": {provider: "corp", confirmError: outage, wantConfirmed: true, wantError: outage},
	} {
		t.Run(name, func(t *testing.T) {
			m := newManager(t, st)
			user := &store.User{ID: name, Name: name, Provider: c.provider}
			must(t, st.AddUser(t.Context(), user))
			ban := func() {
				must(t, st.UpdateUser(t.Context(), user.ID, func(u *store.User) { u.Groups = []string{"banned"} }))
			}
			confirmed := false
			m.Confirm = func(context.Context, *store.User) error {
				confirmed = true
				if c.confirmBans {
					ban()
				}
				return c.confirmError
			}
			w := httptest.NewRecorder()
			must(t, m.SignIn(w, requestAfter(http.MethodPost), user, false))
			if c.banned {
				ban()
			}

			got, err := m.User(requestAfter(http.MethodGet, w))
			if (got != nil) != c.wantUser || !errors.Is(err, c.wantError) || confirmed != c.wantConfirmed {
				t.Errorf("got the user %v and the error %v; the provider was asked: %v", got, err, confirmed)
			}
		})
	}
}

func TestWhatEndsASession(t *testing.T) {
	st := openStore(t)
	m := newManager(t, st)
	must(t, st.AddUser(t.Context(), ann.User))
	for name, end := range map[string]func(*http.Request) error{
		"signing out":      func(r *http.Request) error { return m.SignOut(httptest.NewRecorder(), r) },
		"signing in again": func(r *http.Request) error { return m.SignIn(httptest.NewRecorder(), r, ann.User, false) },
	} {
		w := httptest.NewRecorder()
		must(t, m.SignIn(w, requestAfter(http.MethodPost), ann.User, false))
		must(t, end(requestAfter(http.MethodPost, w)))

		redirect := httptest.NewRecorder()
		user, err := m.Require(redirect, requestAfter(http.MethodGet, w), "/account")
		if to := redirect.Header().Get("Location"); user != nil || err != nil || to != "/login?next=%2Faccount" {
			t.Errorf("after %s: got %v, %v and a redirect to %q", name, user, err, to)
		}
	}
}

func TestABrowserCannotMarkItsSessionAsOneForAdmin(t *testing.T) {
	st := openStore(t)
	m := newManager(t, st)
	must(t, st.AddUser(t.Context(), ann.User))
	w := httptest.NewRecorder()
	must(t, m.SignIn(w, requestAfter(http.MethodPost), ann.User, false))
	r := requestAfter(http.MethodGet, w)
	if user, err := m.User(r); user == nil || user.ForAdmin {
		t.Fatalf("got %v, %v", user, err)
	}
	r.Header.Set("Cookie", strings.Replace(r.Header.Get("Cookie"), "session=", "session=admin.", 1))
	if user, err := m.User(r); user != nil || err != nil {
		t.Errorf("with the mark added: got %v, %v", user, err)
	}
}

func TestWhichSignInIsRecentEnoughForAdmin(t *testing.T) {
	for _, c := range []struct {
		provider string
		forAdmin bool
		age      time.Duration
		want     bool
	}{
		{"", false, 4 * time.Minute, true},
		{"", false, 6 * time.Minute, false},
		{"corp", false, 0, false},
		{"", true, 119 * time.Minute, true},
		{"", true, 121 * time.Minute, false},
		{"corp", true, 119 * time.Minute, true},
		{"corp", true, 121 * time.Minute, false},
	} {
		user := User{User: &store.User{Provider: c.provider}, Since: time.Now().Add(-c.age), ForAdmin: c.forAdmin}
		if got := user.SignedInRecently(); got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

func TestNextIsOnlyEverAPageOfUshers(t *testing.T) {
	longest := "/admin?" + strings.Repeat("a", 2040)
	for next, accepted := range map[string]bool{
		"/account":                    true,
		"/device?user_code=BCDF-GHJK": true,
		"/admin/users?q=a%40b&page=2": true,
		longest:                       true,
		longest + "a":                 false,
		"/oauth/authorize":            false,
		"https://other.test/account":  false,
		"//other.test/account":        false,
		"/account/../logout":          false,
		`/account\other.test`:         false,
		"/account\n":                  false,
	} {
		r := &http.Request{Form: url.Values{"next": {next}}}
		if got := Next(r); (got == next) != accepted || (got == "") == accepted {
			t.Errorf("%.50q: got %.50q", next, got)
		}
	}
}

func TestWhichFormsAreAccepted(t *testing.T) {
	m := newManager(t, nil)
	tab, secondTab, otherBrowser := httptest.NewRecorder(), httptest.NewRecorder(), httptest.NewRecorder()
	forAnn := m.CSRF(tab, requestAfter(http.MethodGet), ann)
	forNobody := m.CSRF(tab, requestAfter(http.MethodGet, tab), nil)
	ofSecondTab := m.CSRF(secondTab, requestAfter(http.MethodGet), ann)
	ofOtherBrowser := m.CSRF(otherBrowser, requestAfter(http.MethodGet), ann)
	const own = "https://usher.test"
	for name, c := range map[string]struct {
		csrf, origin string
		user         *User
		accepted     bool
	}{
		"as it was shown":            {forAnn, own, ann, true},
		"before sign-in":             {forNobody, own, nil, true},
		"of a tab with its own name": {ofSecondTab, own, ann, true},
		"without the field":          {"", own, ann, false},
		"of another browser":         {ofOtherBrowser, own, ann, false},
		"shown to another user":      {forAnn, own, bob, false},
		"shown before sign-in":       {forNobody, own, ann, false},
		"from another site":          {forAnn, "https://other.test", ann, false},
	} {
		r := requestAfter(http.MethodPost, tab, secondTab)
		r.Header.Set("Origin", c.origin)
		r.PostForm = url.Values{"csrf": {c.csrf}}
		if err := m.CheckPost(r, c.user); (err == nil) != c.accepted {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestSealedStateOpensOnlyInItsBrowserAndForItsPurpose(t *testing.T) {
	m := newManager(t, nil)
	otherBrowser := httptest.NewRecorder()
	m.CSRF(otherBrowser, requestAfter(http.MethodGet), nil)
	for _, state := range []string{"short", strings.Repeat("long ", 1000)} {
		browser := httptest.NewRecorder()
		sealed, err := m.Seal(browser, requestAfter(http.MethodGet), "flow", state)
		must(t, err)
		if len(sealed) > 200 {
			t.Errorf("%d bytes are sealed as %d", len(state), len(sealed))
		}
		var got string
		if m.Open(requestAfter(http.MethodGet, otherBrowser), "flow", sealed, &got) {
			t.Error("it opens in another browser")
		}
		if m.Open(requestAfter(http.MethodGet, browser), "other", sealed, &got) {
			t.Error("it opens for another purpose")
		}
		if !m.Open(requestAfter(http.MethodGet, otherBrowser, browser), "flow", sealed, &got) || got != state {
			t.Errorf("in its own browser it opens as %.20q", got)
		}
	}
}

func TestWhoGetsAFlash(t *testing.T) {
	flash := Flash{Notice: "Done.", Secret: "hush"}
	for name, c := range map[string]struct {
		method, page string
		user         *User
		wait         time.Duration
		want         Flash
	}{
		"the next visit": {http.MethodGet, "/admin", ann, 119 * time.Second, flash},
		"a late visit":   {http.MethodGet, "/admin", ann, 121 * time.Second, Flash{}},
		"another user":   {http.MethodGet, "/admin", bob, 0, Flash{}},
		"another page":   {http.MethodGet, "/account", ann, 0, Flash{}},
		"a HEAD request": {http.MethodHead, "/admin", ann, 0, Flash{}},
	} {
		synctest.Test(t, func(t *testing.T) {
			m := newManager(t, nil)
			w := httptest.NewRecorder()
			m.SetFlash(w, ann, "/admin", flash)
			time.Sleep(c.wait)
			if got := m.TakeFlash(httptest.NewRecorder(), requestAfter(c.method, w), c.user, c.page); got != c.want {
				t.Errorf("%s: got %+v", name, got)
			}
		})
	}
}
