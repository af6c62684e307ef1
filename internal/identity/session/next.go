package session

import (
	"net/http"
	"net/url"
	"regexp"
)

// ownPage matches the pages that need sign-in, and nothing that a browser could take for another site.
var ownPage = regexp.MustCompile(`^/(device|account|admin)(/[a-z]+)*(\?[\w%&=+.~-]*)?$`)

// Next returns the page that waits for r's sign-in, or "".
func Next(r *http.Request) string {
	if next := r.Form.Get("next"); len(next) < 2048 && ownPage.MatchString(next) {
		return next
	}
	return ""
}

// SignInPage returns the address of a sign-in that ends at next.
func SignInPage(next string) string { return "/login?next=" + url.QueryEscape(next) }

// Require returns who is signed in. Without a person it has either failed, or sent the browser to sign in and then to next.
func (m *Manager) Require(w http.ResponseWriter, r *http.Request, next string) (*User, error) {
	person, err := m.User(r)
	if person == nil && err == nil {
		http.Redirect(w, r, SignInPage(next), http.StatusSeeOther)
	}
	return person, err
}
