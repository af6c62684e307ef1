package rig

import (
	"net"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"slices"
	"strings"
	"testing"
)

// Browser follows forms and redirects, keeps cookies, and runs no script.
type Browser struct {
	// Origins are where it follows redirects to: Usher, and any that a test adds.
	// A redirect elsewhere ends the navigation; see Page.Callback.
	Origins []string
	// SetCookies holds every cookie that it was sent.
	SetCookies []*http.Cookie

	t        testing.TB
	client   *http.Client
	usherURL string
}

// Browser returns a browser with no cookies.
func (u *Usher) Browser(t testing.TB) *Browser {
	t.Helper()
	jar, err := cookiejar.New(nil)
	check(t, err)
	own, err := url.Parse(u.URL)
	check(t, err)
	b := &Browser{Origins: []string{origin(own)}, t: t, client: httpClient(""), usherURL: u.URL}
	b.client.Jar = jar
	return b
}

// In returns b, with the same cookies, for a subtest.
func (b *Browser) In(t testing.TB) *Browser {
	return &Browser{Origins: b.Origins, t: t, client: b.client, usherURL: b.usherURL}
}

// From makes b connect from another loopback address, such as 127.0.0.2.
// It skips the test on a system that has only 127.0.0.1, except in CI.
func (b *Browser) From(ip string) *Browser {
	b.t.Helper()
	l, err := net.Listen("tcp", net.JoinHostPort(ip, "0"))
	if err != nil {
		Skip(b.t, "cannot use the address "+ip+": "+err.Error())
		return b
	}
	check(b.t, l.Close())
	b.client.Transport = transport(ip)
	return b
}

// Open goes to target, with headers as for Request.
func (b *Browser) Open(target string, headers ...string) *Page {
	b.t.Helper()
	return b.navigate(Request(b.t, http.MethodGet, target, "", headers...))
}

// Post sends a form, which may come from another browser's page.
func (b *Browser) Post(f Form, headers ...string) *Page {
	b.t.Helper()
	defaults := []string{"Content-Type", formType, "Origin", origin(f.Action), "Sec-Fetch-Site", "same-origin"}
	headers = append(defaults, headers...)
	return b.navigate(Request(b.t, http.MethodPost, f.Action.String(), f.Values.Encode(), headers...))
}

// Approve opens an authorization URL, signs in as user if asked to, allows what
// is offered if asked to, links nothing, and returns the page where that ended.
func (b *Browser) Approve(target, user string) *Page {
	b.t.Helper()
	p := b.Open(target)
	if p.IsSignIn() {
		p = p.SignIn(user, Password)
	}
	if p.IsConsent() {
		p = p.Allow()
	}
	if p.IsLinking() {
		p = p.Continue()
	}
	return p
}

// navigate sends req, and follows redirects within b.Origins. It fails the test if Usher redirects a POST with any
// status but 303.
func (b *Browser) navigate(req *http.Request) *Page {
	b.t.Helper()
	for range 10 {
		res := send(b.t, b.client, req)
		b.SetCookies = append(b.SetCookies, (&http.Response{Header: res.Header}).Cookies()...)
		location := res.Header.Get("Location")
		next, err := req.URL.Parse(location)
		if location == "" || err != nil || !slices.Contains(b.Origins, origin(next)) {
			return newPage(b, res)
		}
		postedToUsher := req.Method == http.MethodPost && origin(req.URL) == b.Origins[0]
		if postedToUsher && res.Status != http.StatusSeeOther {
			b.t.Errorf("POST %s finished with %d, want 303", req.URL.Path, res.Status)
		}
		req = Request(b.t, http.MethodGet, next.String(), "")
	}
	b.t.Fatalf("too many redirects, the last to %s", req.URL)
	return nil
}

func origin(u *url.URL) string { return u.Scheme + "://" + strings.ToLower(u.Host) }
