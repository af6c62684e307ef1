// Package console tests the pages /account and /admin.
package console

import (
	"database/sql"
	"net/url"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	_ "modernc.org/sqlite"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// person is a browser that is signed in.
type person struct {
	*rig.Browser
	t testing.TB
	u *rig.Usher
}

// signIn signs in on the way to path.
func signIn(t testing.TB, u *rig.Usher, user, path string) person {
	t.Helper()
	p := person{u.Browser(t), t, u}
	if got := p.open(path).SignIn(user, rig.Password); got.URL.RequestURI() != path {
		t.Fatalf("the sign-in for %s ended at %s: %s", path, got.URL, got.Text())
	}
	return p
}

func (p person) in(t testing.TB) person { return person{p.In(t), t, p.u} }

func (p person) open(path string) *rig.Page { p.t.Helper(); return p.Open(p.u.URL + path) }

// form returns the first form of the page at path that posts to verb.
func (p person) form(path, verb string) rig.Form {
	p.t.Helper()
	page, query, has := strings.Cut(path, "?")
	if has {
		query = "?" + query
	}
	return p.open(path).Want(200).Form(page + "/" + verb + query)
}

// do sends that form, with these pairs of name and value.
func (p person) do(path, verb string, pairs ...string) *rig.Page {
	p.t.Helper()
	return p.Post(with(p.form(path, verb), pairs...))
}

// force posts to action although no page offers it.
func (p person) force(action string, pairs ...string) *rig.Page {
	p.t.Helper()
	f := p.open("/account").Form("/logout")
	to, err := url.Parse(p.u.URL + action)
	check(p.t, err)
	f.Action = to
	return p.Post(with(f, pairs...))
}

func with(f rig.Form, pairs ...string) rig.Form {
	for i := 0; i < len(pairs); i += 2 {
		f = f.With(pairs[i], pairs[i+1])
	}
	return f
}

func want(t testing.TB, page *rig.Page, status int, texts ...string) *rig.Page {
	t.Helper()
	for _, text := range texts {
		if !strings.Contains(page.Text(), text) {
			t.Errorf("%s lacks %q: %.1500s", page.URL.RequestURI(), text, page.Text())
		}
	}
	return page.Want(status)
}

func lacks(t testing.TB, page *rig.Page, text string) {
	t.Helper()
	if strings.Contains(page.Body, text) {
		t.Errorf("%s has %q: %.1500s", page.URL.RequestURI(), text, page.Text())
	}
}

func secretOn(t testing.TB, page *rig.Page) string {
	t.Helper()
	m := regexp.MustCompile(`id="secret">([^<]+)<`).FindStringSubmatch(page.Body)
	if m == nil {
		t.Fatalf("no secret is shown: %s", page.Text())
	}
	return m[1]
}

func nextPage(page *rig.Page) string {
	for _, a := range page.Elements("a") {
		if a["rel"] == "next" {
			return a["href"]
		}
	}
	return ""
}

// database opens u's store, to make rows older or more numerous than a test could.
func database(t testing.TB, u *rig.Usher) *sql.DB {
	t.Helper()
	driver, dsn := "pgx", u.Database
	if dsn == "" {
		driver, dsn = "sqlite", filepath.Join(u.Data, "usher.db")+"?_pragma=busy_timeout(60000)"
	}
	db, err := sql.Open(driver, dsn)
	check(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return db
}

func execute(t testing.TB, db *sql.DB, query string, args ...any) {
	t.Helper()
	_, err := db.ExecContext(t.Context(), query, args...)
	check(t, err)
}

// connect logs user in through a new client of this name.
func connect(t testing.TB, u *rig.Usher, user, name string, params url.Values) (*rig.Client, rig.Tokens) {
	t.Helper()
	c := u.Register(t, rig.JSON{"client_name": name})
	c.User = user
	return c, c.Login(params)
}
