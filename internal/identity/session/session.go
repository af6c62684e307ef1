// Package session is what Usher keeps in a browser: who is signed in, which
// browser this is, and state that is bound to it. Call New.
package session

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/identity/provider"
	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/web/route"
)

const sessionTTL = 12 * time.Hour

// Manager reads and writes Usher's cookies.
type Manager struct {
	// Confirm, if set, is asked about a provider's user each time their session is used.
	// While its error wraps upstream.ErrRefused, the session does not count.
	Confirm func(context.Context, *store.User) error

	store   *store.Store
	admits  func(*store.User) bool
	sealer  keys.Secret
	macs    keys.Secret
	secure  bool
	prefix  string
	origins *http.CrossOriginProtection
}

// New returns the Manager for the pages at issuer. A session counts only while admits is true of its user.
func New(issuer string, st *store.Store, root keys.Secret, admits func(*store.User) bool) (*Manager, error) {
	m := &Manager{
		store: st, admits: admits, sealer: root.For("browser state"), macs: root.For("browser macs"),
		secure: strings.HasPrefix(issuer, "https:"), prefix: "__Host-usher_", origins: http.NewCrossOriginProtection(),
	}
	if !m.secure {
		// Cookies ignore the port, so installations on one loopback address need names of their own.
		m.prefix = "usher_" + m.macs.MAC("cookie names")[:6] + "_"
	}
	return m, m.origins.AddTrustedOrigin(issuer)
}

// set writes a cookie that lasts for ttl. A negative ttl removes it.
func (m *Manager) set(w http.ResponseWriter, name, value string, ttl time.Duration) {
	http.SetCookie(w, &http.Cookie{
		Name: m.prefix + name, Value: value, Path: "/", MaxAge: int(ttl.Seconds()),
		Secure: m.secure, HttpOnly: true, SameSite: http.SameSiteLaxMode,
	})
}

func (m *Manager) get(r *http.Request, name string) string {
	c, err := r.Cookie(m.prefix + name)
	if err != nil {
		return ""
	}
	return c.Value
}

// User is a user who is signed in.
type User struct {
	*store.User
	Since    time.Time
	ForAdmin bool // the sign-in was made for /admin
}

// User returns who is signed in, or nil.
func (m *Manager) User(r *http.Request) (*User, error) {
	secret := m.get(r, "session")
	if secret == "" {
		return nil, nil
	}
	var user *store.User
	s, err := m.store.Session(r.Context(), oauth.Hash(secret))
	if err == nil {
		user, err = m.store.User(r.Context(), s.UserID)
	}
	if err == nil && user.Provider != "" && m.Confirm != nil && m.admits(user) {
		if err = m.Confirm(r.Context(), user); err == nil {
			user, err = m.store.User(r.Context(), s.UserID) // the provider may have changed the groups
		}
	}
	switch {
	case errors.Is(err, store.ErrNotFound), errors.Is(err, provider.ErrRefused):
		return nil, nil
	case err != nil || !m.admits(user):
		return nil, err
	}
	return &User{user, s.CreatedAt, strings.HasPrefix(secret, adminMark)}, nil
}

// AllowsUser reports whether u may be signed in at all.
func (m *Manager) AllowsUser(u *store.User) bool { return m.admits(u) }

// SignIn starts a new session for user, in place of any that the browser had.
func (m *Manager) SignIn(w http.ResponseWriter, r *http.Request, user *store.User, forAdmin bool) error {
	if err := m.end(r); err != nil {
		return err
	}
	secret, now := oauth.NewSecret(), time.Now()
	if forAdmin {
		secret = adminMark + secret
	}
	err := m.store.AddSession(r.Context(), store.Session{Hash: oauth.Hash(secret), UserID: user.ID, CreatedAt: now, ExpiresAt: now.Add(sessionTTL)})
	if err != nil {
		return err
	}
	if err := m.unchanged(r.Context(), user); err != nil {
		return cmp.Or(m.store.DeleteSession(r.Context(), oauth.Hash(secret)), err)
	}
	m.set(w, "session", secret, sessionTTL)
	m.rememberDevice(w, user)
	return nil
}

// unchanged refuses a user who was disabled, or given a new password, while their credentials were
// being checked. Such a change ends the sessions that are stored, so this must follow the storing of a new one.
func (m *Manager) unchanged(ctx context.Context, checked *store.User) error {
	u, err := m.store.User(ctx, checked.ID)
	if errors.Is(err, store.ErrNotFound) || err == nil && (u.Disabled || u.PasswordHash != checked.PasswordHash) {
		return route.Show("You were not signed in", "The account changed meanwhile.", "Go back, and sign in again.")
	}
	return err
}

// SignOut ends the browser's session.
func (m *Manager) SignOut(w http.ResponseWriter, r *http.Request) error {
	m.set(w, "session", "", -time.Second)
	return m.end(r)
}

func (m *Manager) end(r *http.Request) error {
	if secret := m.get(r, "session"); secret != "" {
		return m.store.DeleteSession(r.Context(), oauth.Hash(secret))
	}
	return nil
}
