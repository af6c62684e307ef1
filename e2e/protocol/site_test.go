package protocol

import (
	"fmt"
	"net/url"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

const webRedirect = "https://app.example.com/callback"

// site is a running Usher, a browser in which admin is signed in, and a public client.
type site struct {
	*rig.Usher
	t       *testing.T
	browser *rig.Browser
	client  *rig.Client
}

func start(t *testing.T, o rig.Options) site {
	t.Helper()
	u := rig.Start(t, o)
	b := u.Browser(t)
	b.Open(u.URL+"/login").SignIn(rig.Admin, rig.Password).Want(200)
	return site{u, t, b, u.Register(t, nil)}
}

// run is a subtest with a client of its own.
func (s site) run(name string, test func(*testing.T, site)) {
	s.t.Run(name, func(t *testing.T) { test(t, site{s.Usher, t, s.browser.In(t), s.Register(t, nil)}) })
}

func (s site) approve(c *rig.Client, params url.Values) *rig.Page {
	s.t.Helper()
	return s.browser.Approve(c.AuthorizeURL(params), rig.Admin)
}

func (s site) login(c *rig.Client, params url.Values) rig.Tokens {
	s.t.Helper()
	return c.Exchange(s.approve(c, params).Code(), nil).Tokens()
}

func (s site) redirecting(uris ...string) *rig.Client {
	s.t.Helper()
	return s.Register(s.t, rig.JSON{"redirect_uris": uris})
}

func (s site) confidential() *rig.Client {
	s.t.Helper()
	return s.Register(s.t, rig.JSON{"token_endpoint_auth_method": "client_secret_basic"})
}

// wantRefused checks that an authorization request comes back to the client as that error.
func (s site) wantRefused(c *rig.Client, params url.Values, code string) {
	s.t.Helper()
	q, state := s.browser.Open(c.AuthorizeURL(params)).Callback(), c.State
	if params.Has("state") {
		state = params.Get("state")
	}
	if q.Get("error") != code || q.Has("code") || q.Get("state") != state || q.Get("iss") != s.URL {
		s.t.Errorf("%v: got %v, want %s with state and iss", params, q, code)
	}
}

// wantPage checks that p is an error page, and sends the browser nowhere.
func wantPage(t *testing.T, p *rig.Page, status int) {
	t.Helper()
	p.Want(status)
	equal(t, "Location", p.Header.Get("Location"), "")
	contains(t, p.Header.Get("Content-Type"), "text/html")
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func contains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from %.1500s", part, text)
		}
	}
}

// claim returns a claim as text; the members of a list are joined by spaces.
func claim(t *testing.T, token, name string) string {
	t.Helper()
	_, claims := rig.DecodeJWT(t, token)
	return strings.Trim(fmt.Sprint(claims[name]), "[]")
}

func wantRetry(t *testing.T, res *rig.Response, status int) {
	t.Helper()
	if res.Want(status).Header.Get("Retry-After") == "" {
		t.Errorf("%s: %d without Retry-After", res.URL.Path, status)
	}
}
