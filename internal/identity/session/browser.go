package session

import (
	"bytes"
	"compress/flate"
	"crypto/rand"
	"encoding/json"
	"net/http"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/web/route"
)

// browsers returns the secrets that identify this browser. It can have several:
// tabs that arrive together each get one, under its own name, and all must stay good.
func (m *Manager) browsers(r *http.Request) (secrets []string) {
	const most = 32
	for _, c := range r.Cookies() {
		if strings.HasPrefix(c.Name, m.prefix+"browser_") && len(c.Value) >= 43 && len(secrets) < most {
			secrets = append(secrets, c.Value)
		}
	}
	return secrets
}

func (m *Manager) browser(w http.ResponseWriter, r *http.Request) string {
	if secrets := m.browsers(r); len(secrets) > 0 {
		return secrets[0]
	}
	name, secret := "browser_"+rand.Text()[:6], oauth.NewSecret()
	m.set(w, name, secret, 0)
	r.AddCookie(&http.Cookie{Name: m.prefix + name, Value: secret}) // for later calls on this request
	return secret
}

// Seal returns v as text that only this browser can bring back, and only for purpose.
// Anonymous requests thus store nothing. v is compressed, because the text goes in URLs.
func (m *Manager) Seal(w http.ResponseWriter, r *http.Request, purpose string, v any) (string, error) {
	plain, err := json.Marshal(v)
	if err != nil {
		return "", err
	}
	if len(plain) > 1024 {
		var packed bytes.Buffer
		packed.WriteByte(deflated)
		z, _ := flate.NewWriter(&packed, flate.DefaultCompression) // the level is valid
		_, _ = z.Write(plain)                                      // a Buffer takes everything
		_ = z.Close()
		plain = packed.Bytes()
	}
	return m.sealer.Seal(plain, purpose+" "+m.browser(w, r)), nil
}

// deflated marks compressed state; JSON never starts with it.
const deflated = 0

// Open is the inverse of Seal. It reports whether sealed is this browser's.
func (m *Manager) Open(r *http.Request, purpose, sealed string, v any) bool {
	for _, secret := range m.browsers(r) {
		plain, err := m.sealer.Open(sealed, purpose+" "+secret)
		switch {
		case err != nil:
		case plain[0] == deflated:
			return json.NewDecoder(flate.NewReader(bytes.NewReader(plain[1:]))).Decode(v) == nil
		default:
			return json.Unmarshal(plain, v) == nil
		}
	}
	return false
}

// CSRF returns the value of a form's csrf field. It is bound to the browser and
// to p, who may be nil, so that a form never acts for someone it was not shown to.
func (m *Manager) CSRF(w http.ResponseWriter, r *http.Request, p *User) string {
	return m.csrf(m.browser(w, r), p)
}

func (m *Manager) csrf(browser string, p *User) string {
	if p == nil {
		return m.macs.MAC("csrf  " + browser)
	}
	return m.macs.MAC("csrf " + p.ID + " " + browser)
}

// CheckPost refuses a form that did not come from a page for which CSRF was called with p.
func (m *Manager) CheckPost(r *http.Request, p *User) error {
	given := r.PostForm.Get("csrf")
	if m.origins.Check(r) == nil && slices.ContainsFunc(m.browsers(r), func(b string) bool { return oauth.Equal(given, m.csrf(b, p)) }) {
		return nil
	}
	problem := route.Show("This form cannot be used", "It came from another site or browser, or the account changed after it was shown.",
		"Allow cookies for this site, go back, and reload the page.")
	problem.Status = http.StatusForbidden
	return problem
}
