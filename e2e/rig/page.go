package rig

import (
	"net/http"
	"net/url"
	"slices"
	"strings"

	"golang.org/x/net/html"
)

// Page is where a navigation ended.
type Page struct {
	*Response

	browser *Browser
	doc     *html.Node
}

func newPage(b *Browser, res *Response) *Page {
	doc, err := html.Parse(strings.NewReader(res.Body))
	check(b.t, err)
	return &Page{Response: res, browser: b, doc: doc}
}

// Want is Response.Want for a page.
func (p *Page) Want(statuses ...int) *Page {
	p.t.Helper()
	p.Response.Want(statuses...)
	return p
}

// Element is an element's attributes.
type Element map[string]string

// Has reports whether the attribute is present.
func (e Element) Has(name string) bool {
	_, ok := e[name]
	return ok
}

func elements(root *html.Node, tags ...string) (found []Element) {
	for n := range root.Descendants() {
		if n.Type == html.ElementNode && slices.Contains(tags, n.Data) {
			found = append(found, attributes(n))
		}
	}
	return found
}

func attributes(n *html.Node) Element {
	e := Element{}
	for _, a := range n.Attr {
		e[a.Key] = a.Val
	}
	return e
}

// Elements returns the elements with any of these tags.
func (p *Page) Elements(tags ...string) []Element { return elements(p.doc, tags...) }

// Text returns what a user reads, with white space collapsed.
func (p *Page) Text() string {
	var text strings.Builder
	for n := range p.doc.Descendants() {
		if n.Type == html.TextNode && n.Parent.Data != "style" && n.Parent.Data != "script" {
			text.WriteString(n.Data)
		}
	}
	return strings.Join(strings.Fields(text.String()), " ")
}

// Form is a form with the values that it would send untouched.
type Form struct {
	Action *url.URL
	Values url.Values
}

// With returns a copy of f in which name has these values; none removes it.
func (f Form) With(name string, values ...string) Form {
	f.Values = merge(f.Values, url.Values{name: values})
	return f
}

// Form returns the first form that has a control with this name, or this action.
func (p *Page) Form(nameOrAction string) Form {
	p.t.Helper()
	f, ok := p.form(nameOrAction)
	if !ok {
		p.t.Fatalf("%s (status %d) has no form with %q: %.1000s", p.URL.Path, p.Status, nameOrAction, p.Text())
	}
	return f
}

func (p *Page) form(nameOrAction string) (Form, bool) {
	for n := range p.doc.Descendants() {
		if n.Type != html.ElementNode || n.Data != "form" {
			continue
		}
		controls := elements(n, "input", "button")
		action := attributes(n)["action"]
		if anyHas(controls, "formaction", nameOrAction) {
			action = nameOrAction // that button sends the form there instead
		}
		if action != nameOrAction && !anyHas(controls, "name", nameOrAction) {
			continue
		}
		target, err := p.URL.Parse(action)
		check(p.t, err)
		return Form{Action: target, Values: defaultValues(n)}, true
	}
	return Form{}, false
}

// anyHas reports whether one of the controls has this value for the attribute.
func anyHas(controls []Element, attribute, value string) bool {
	return slices.ContainsFunc(controls, func(c Element) bool { return c[attribute] == value })
}

// defaultValues returns what the inputs of a form send if the user changes nothing.
func defaultValues(form *html.Node) url.Values {
	values := url.Values{}
	for _, input := range elements(form, "input") {
		tickable := input["type"] == "checkbox" || input["type"] == "radio"
		unticked := tickable && !input.Has("checked")
		if input["name"] == "" || input["type"] == "submit" || unticked || input.Has("disabled") {
			continue
		}
		values.Add(input["name"], input["value"])
	}
	return values
}

// IsSignIn reports whether p asks for a password.
func (p *Page) IsSignIn() bool {
	_, ok := p.form("password")
	return ok
}

// IsConsent reports whether p asks to allow or deny.
func (p *Page) IsConsent() bool {
	_, ok := p.form("decision")
	return ok && !p.IsLinking()
}

// SignIn fills in and sends the sign-in form.
func (p *Page) SignIn(user, password string) *Page {
	p.t.Helper()
	return p.browser.Post(p.Form("password").With("username", user).With("password", password))
}

// Allow consents, to the scopes given or else to those that are ticked.
func (p *Page) Allow(scopes ...string) *Page {
	p.t.Helper()
	f := p.Form("decision").With("decision", "allow")
	if len(scopes) > 0 {
		f = f.With("scope", scopes...)
	}
	return p.browser.Post(f)
}

// Deny refuses consent.
func (p *Page) Deny() *Page {
	p.t.Helper()
	return p.browser.Post(p.Form("decision").With("decision", "deny"))
}

// Callback returns the query with which the browser was sent back to the client.
func (p *Page) Callback() url.Values {
	p.t.Helper()
	p.Want(http.StatusSeeOther, http.StatusFound)
	to, err := url.Parse(p.Header.Get("Location"))
	check(p.t, err)
	return to.Query()
}

// Code returns the authorization code of Callback.
func (p *Page) Code() string {
	p.t.Helper()
	q := p.Callback()
	if q.Get("code") == "" {
		p.t.Fatalf("the client got no code: %v", q)
	}
	return q.Get("code")
}
