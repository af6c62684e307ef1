package rig

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"golang.org/x/net/html"
)

// SignedIn returns a new browser in which user has signed in.
func (u *Usher) SignedIn(t testing.TB, user string) *Browser {
	t.Helper()
	b := u.Browser(t)
	b.Open(u.URL+"/account").SignIn(user, Password).Want(http.StatusOK)
	return b
}

// Account opens /account.
func (b *Browser) Account() *Page {
	b.t.Helper()
	return b.Open(b.usherURL + "/account").Want(http.StatusOK)
}

// LinkKey links server with a key on /account, as the user who is signed in. It ends the test if that is refused.
func (b *Browser) LinkKey(server, key string) *Page {
	b.t.Helper()
	return b.Account().LinkKey(server, key).WantText(server + " is linked.")
}

// Unlink unlinks server on /account, as the user who is signed in. It ends the test if that is refused.
func (b *Browser) Unlink(server string) *Page {
	b.t.Helper()
	return b.Post(b.Account().ButtonForm("unlink", server)).WantText(server + " is unlinked")
}

// LinkState returns the state that /account shows of the link to server, such as "broken", or "" if it shows none.
func (b *Browser) LinkState(server string) string {
	b.t.Helper()
	for n := range b.Account().doc.Descendants() {
		isName := n.Type == html.TextNode && n.Data == server && n.Parent.Parent.Data == "strong"
		if !isName {
			continue
		}
		for badge := range n.Parent.Parent.Parent.ChildNodes() {
			if strings.HasPrefix(attributes(badge)["class"], "badge") {
				return badge.FirstChild.Data
			}
		}
	}
	return ""
}

// Link presses the button that links server by OAuth.
func (p *Page) Link(server string) *Page {
	p.t.Helper()
	return p.browser.Post(p.ButtonForm("link", server))
}

// LinkKey sends the form that links server with a key.
func (p *Page) LinkKey(server, key string) *Page {
	p.t.Helper()
	return p.browser.Post(p.ButtonForm("link", server).With("secret", key))
}

// IsLinking reports whether p is the page for linking that follows consent.
func (p *Page) IsLinking() bool { return p.HasButton("decision", "continue") }

// Continue leaves the page for linking that follows consent.
func (p *Page) Continue() *Page {
	p.t.Helper()
	return p.browser.Post(p.ButtonForm("decision", "continue"))
}

// HasButton reports whether p has a button with this name and value.
func (p *Page) HasButton(name, value string) bool { return hasButton(p.doc, name, value) }

func hasButton(root *html.Node, name, value string) bool {
	return slices.ContainsFunc(elements(root, "button"), func(button Element) bool {
		return button["name"] == name && button["value"] == value
	})
}

// ButtonForm returns what the button with this name and value sends.
func (p *Page) ButtonForm(name, value string) Form {
	p.t.Helper()
	for n := range p.doc.Descendants() {
		if n.Type == html.ElementNode && n.Data == "form" && hasButton(n, name, value) {
			target, err := p.URL.Parse(attributes(n)["action"])
			check(p.t, err)
			return Form{Action: target, Values: defaultValues(n)}.With(name, value)
		}
	}
	p.t.Fatalf("%s (status %d) has no button %s=%s: %.1000s", p.URL.Path, p.Status, name, value, p.Text())
	return Form{}
}

// WantText ends the test unless a user reads each of these on p.
func (p *Page) WantText(parts ...string) *Page {
	p.t.Helper()
	for _, part := range parts {
		if !strings.Contains(p.Text(), part) {
			p.t.Fatalf("%s (status %d) lacks %q: %.1500s", p.URL.Path, p.Status, part, p.Text())
		}
	}
	return p
}
