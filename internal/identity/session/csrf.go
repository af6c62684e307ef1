package session

import (
	"net/http"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/web/route"
)

// CSRF returns the value of a form's csrf field. It is bound to the browser and to
// user, who may be nil, so that a form never acts for someone it was not shown to.
func (m *Manager) CSRF(w http.ResponseWriter, r *http.Request, user *User) string {
	secret := m.ensureBrowserSecret(w, r)
	return m.csrfToken(secret, user)
}

func (m *Manager) csrfToken(browserSecret string, user *User) string {
	userID := ""
	if user != nil {
		userID = user.ID
	}
	return m.macKey.MAC("csrf " + userID + " " + browserSecret)
}

// CheckPost refuses a form that did not come from a page for which CSRF was called with user.
func (m *Manager) CheckPost(r *http.Request, user *User) error {
	if m.origins.Check(r) == nil && m.hasValidCSRFToken(r, user) {
		return nil
	}
	problem := route.Show(
		"This form cannot be used",
		"It came from another site or browser, or the account changed after it was shown.",
		"Allow cookies for this site, go back, and reload the page.",
	)
	problem.Status = http.StatusForbidden
	return problem
}

func (m *Manager) hasValidCSRFToken(r *http.Request, user *User) bool {
	given := r.PostForm.Get("csrf")
	for _, secret := range m.browserSecrets(r) {
		if oauth.Equal(given, m.csrfToken(secret, user)) {
			return true
		}
	}
	return false
}
