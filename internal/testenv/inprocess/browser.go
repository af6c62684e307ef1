package inprocess

import (
	"maps"
	"net/http"
	"net/url"
	"strings"

	"golang.org/x/net/html"
)

// Browser follows Usher's redirects and fills in its forms. It keeps a cookie past its
// Max-Age, as a thief would, so that a test sees whether Usher itself checks the time.
type Browser struct {
	usher   *Usher
	cookies map[string]string
}

// Browser returns a browser without cookies.
func (u *Usher) Browser() *Browser {
	return &Browser{usher: u, cookies: map[string]string{}}
}

// Open goes to a path of Usher's.
func (b *Browser) Open(path string) *Page {
	b.usher.t.Helper()
	return b.navigate(b.usher.Request(http.MethodGet, path, ""))
}

// Approve opens path, signs in and allows access if it is asked to, and returns the page where that ends.
func (b *Browser) Approve(path string) *Page {
	b.usher.t.Helper()
	page := b.Open(path)
	if page.IsSignIn() {
		page = page.SignIn()
	}
	if page.IsConsent() {
		page = page.Allow()
	}
	return page
}

// navigate sends r, and follows redirects until one leads away from Usher.
func (b *Browser) navigate(r *http.Request) *Page {
	t := b.usher.t
	t.Helper()
	for range 10 {
		res := b.send(r)
		next := strings.TrimPrefix(res.Header.Get("Location"), Issuer)
		if !strings.HasPrefix(next, "/") {
			doc, err := html.Parse(strings.NewReader(res.Body))
			check(t, err)
			return &Page{Response: res, browser: b, doc: doc}
		}
		r = b.usher.Request(http.MethodGet, next, "")
	}
	t.Fatalf("too many redirects, the last to %s", r.URL)
	return nil
}

// send sends r with the browser's cookies, and keeps those of the reply.
func (b *Browser) send(r *http.Request) *Response {
	b.usher.t.Helper()
	for name, value := range b.cookies {
		r.AddCookie(&http.Cookie{Name: name, Value: value})
	}
	res := b.usher.Do(r)
	for _, line := range res.Header.Values("Set-Cookie") {
		cookie, err := http.ParseSetCookie(line)
		check(b.usher.t, err)
		b.cookies[cookie.Name] = cookie.Value
	}
	return res
}

// Page is where a navigation ended.
type Page struct {
	*Response

	browser *Browser
	doc     *html.Node
}

// Heading returns the text of the page's h1, or "" if it has none.
func (p *Page) Heading() string {
	var text strings.Builder
	for _, heading := range elements(p.doc, "h1") {
		for n := range heading.Descendants() {
			if n.Type == html.TextNode {
				text.WriteString(n.Data)
			}
		}
	}
	return text.String()
}

// IsSignIn reports whether p asks for a password.
func (p *Page) IsSignIn() bool { return p.formWith("password") != nil }

// IsConsent reports whether p asks for a decision.
func (p *Page) IsConsent() bool { return p.formWith("decision") != nil }

// SignIn sends the sign-in form as Admin.
func (p *Page) SignIn() *Page {
	p.t.Helper()
	return p.SignInWith(password)
}

// SignInWith is SignIn with a password of the test's choice.
func (p *Page) SignInWith(typed string) *Page {
	p.t.Helper()
	return p.submit("password", url.Values{"username": {Admin}, "password": {typed}})
}

// Allow consents to the scopes that are ticked.
func (p *Page) Allow() *Page {
	p.t.Helper()
	return p.submit("decision", url.Values{"decision": {"allow"}})
}

// Continue leaves the page for linking that follows consent.
func (p *Page) Continue() *Page {
	p.t.Helper()
	return p.submit("decision", url.Values{"decision": {"continue"}})
}

// Code returns the authorization code with which the browser was sent back to the client.
func (p *Page) Code() string {
	p.t.Helper()
	callback, err := url.Parse(p.Want("303").Header.Get("Location"))
	check(p.t, err)
	code := callback.Query().Get("code")
	if code == "" {
		p.t.Fatalf("the client got no code: %s", callback)
	}
	return code
}

// submit sends the form that has a control with this name. What is typed replaces the form's own values.
func (p *Page) submit(control string, typed url.Values) *Page {
	p.t.Helper()
	form := p.formWith(control)
	if form == nil {
		p.t.Fatalf("%s (status %d, %q) has no form with %q", p.path, p.Status, p.Heading(), control)
	}
	values := url.Values{}
	for _, input := range elements(form, "input") {
		attrs := attributes(input)
		_, checked := attrs["checked"]
		isChoice := attrs["type"] == "checkbox" || attrs["type"] == "radio"
		if checked || !isChoice {
			values.Add(attrs["name"], attrs["value"])
		}
	}
	maps.Copy(values, typed)
	r := p.browser.usher.formRequest(attributes(form)["action"], values)
	r.Header.Set("Origin", Issuer)
	return p.browser.navigate(r)
}

// formWith returns the first form that has a control with this name, or nil.
func (p *Page) formWith(control string) *html.Node {
	for _, form := range elements(p.doc, "form") {
		for n := range form.Descendants() {
			if attributes(n)["name"] == control {
				return form
			}
		}
	}
	return nil
}

func elements(root *html.Node, tag string) []*html.Node {
	var found []*html.Node
	for n := range root.Descendants() {
		if n.Type == html.ElementNode && n.Data == tag {
			found = append(found, n)
		}
	}
	return found
}

func attributes(n *html.Node) map[string]string {
	attrs := map[string]string{}
	for _, a := range n.Attr {
		attrs[a.Key] = a.Val
	}
	return attrs
}
