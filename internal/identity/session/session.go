// Package session is what Usher keeps in a browser: who is signed in, which
// browser this is, and state that is bound to it. Call New.
package session

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/identity/provider"
	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/web/route"
)

const (
	sessionCookie = "session"
	sessionTTL    = 12 * time.Hour
)

// Manager reads and writes Usher's cookies.
type Manager struct {
	// Confirm, if set, is asked about a provider's user each time their session is used.
	// While its error wraps provider.ErrRefused, the session does not count.
	Confirm func(context.Context, *store.User) error
	// RequiresFactor reports whether a user must have a second factor. New sets it to say no.
	RequiresFactor func(*store.User) bool

	store          *store.Store
	allowsUser     func(*store.User) bool
	sealer         keys.Secret
	macKey         keys.Secret
	browserCookies cookieScope
	cookies        cookieScope // all but the browser's own
	origins        *http.CrossOriginProtection
}

// New returns the Manager for the pages at issuer. A session counts only while allowsUser is true of its user.
func New(issuer string, st *store.Store, root keys.Secret, allowsUser func(*store.User) bool) (*Manager, error) {
	u, err := url.Parse(issuer)
	if err != nil {
		return nil, err
	}
	m := &Manager{
		RequiresFactor: func(*store.User) bool { return false },

		store:      st,
		allowsUser: allowsUser,
		sealer:     root.For("browser state"),
		macKey:     root.For("browser macs"),
		origins:    http.NewCrossOriginProtection(),
	}
	m.browserCookies, m.cookies = cookieScopes(u, m.macKey)
	return m, m.origins.AddTrustedOrigin(oauth.Origin(u))
}

// User is a user who is signed in.
type User struct {
	*store.User
	Since    time.Time // when they signed in
	ForAdmin bool      // the sign-in was made for /admin
	FactorID string    // their second factor; empty for none

	forToken bool // it was made for NewTokenPath
}

// User returns who is signed in, or nil. The session of somebody who
// MustEnrol does not count, so every page sends them to sign in, where they enrol.
func (m *Manager) User(r *http.Request) (*User, error) {
	user, err := m.Holder(r)
	if user == nil || m.MustEnrol(user) {
		return nil, err
	}
	return user, nil
}

// Holder is User, but also returns somebody who MustEnrol. It serves only to tell them so, and to sign them out.
func (m *Manager) Holder(r *http.Request) (*User, error) {
	secret := m.sessionSecret(r)
	if secret == "" {
		return nil, nil
	}
	user, err := m.userOfSession(r.Context(), secret)
	if errors.Is(err, store.ErrNotFound) || errors.Is(err, provider.ErrRefused) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	if !m.allowsUser(user.User) {
		return nil, nil
	}
	return user, nil
}

// userOfSession finds the user whose session cookie is secret, and has Confirm check one who comes from a provider.
func (m *Manager) userOfSession(ctx context.Context, secret string) (*User, error) {
	session, err := m.store.Session(ctx, oauth.Hash(secret))
	if err != nil {
		return nil, err
	}
	user, err := m.store.User(ctx, session.UserID)
	if err != nil {
		return nil, err
	}
	if user.Provider != "" && m.Confirm != nil && m.allowsUser(user) {
		if err := m.Confirm(ctx, user); err != nil {
			return nil, err
		}
		// Read the user again, because the provider's answer may have changed their groups.
		user, err = m.store.User(ctx, session.UserID)
		if err != nil {
			return nil, err
		}
	}
	factorID, err := m.FactorID(ctx, user)
	if err != nil {
		return nil, err
	}
	return &User{
		User:     user,
		Since:    session.CreatedAt,
		ForAdmin: strings.HasPrefix(secret, adminPrefix),
		FactorID: factorID,
		forToken: strings.HasPrefix(secret, tokenPrefix),
	}, nil
}

// AllowsUser reports whether u may be signed in at all.
func (m *Manager) AllowsUser(u *store.User) bool { return m.allowsUser(u) }

// SignIn starts a new session for user, in place of any that the browser had.
// It refuses a user who has a second factor; see SignInWithFactor.
func (m *Manager) SignIn(w http.ResponseWriter, r *http.Request, user *store.User, forAdmin bool) error {
	return m.SignInWithFactor(w, r, user, "", forAdmin)
}

// start stores the session that user describes, and gives the browser its cookie.
func (m *Manager) start(w http.ResponseWriter, r *http.Request, user *User) error {
	ctx := r.Context()
	if err := m.deleteSession(r); err != nil {
		return err
	}
	secret := oauth.NewSecret()
	if user.ForAdmin {
		secret = adminPrefix + secret
	} else if user.forToken {
		secret = tokenPrefix + secret
	}
	session := store.Session{
		Hash:      oauth.Hash(secret),
		UserID:    user.ID,
		CreatedAt: user.Since,
		ExpiresAt: user.Since.Add(sessionTTL),
	}
	if err := m.store.AddSession(ctx, session); err != nil {
		return err
	}
	// Disabling a user or changing their credentials deletes the sessions that are stored by then.
	// So look for such a change only after storing this session: a later change deletes it too.
	if refusal := m.checkUnchanged(ctx, user); refusal != nil {
		if err := m.store.DeleteSession(ctx, session.Hash); err != nil {
			return err
		}
		return refusal
	}
	m.setSessionCookie(w, r, secret)
	m.rememberDevice(w, user.User)
	m.RemovePending(w, r)
	return nil
}

// checkUnchanged refuses a user who was deleted, disabled or given
// a new password or second factor while their credentials were being checked.
func (m *Manager) checkUnchanged(ctx context.Context, checked *User) error {
	current, err := m.store.User(ctx, checked.ID)
	deleted := errors.Is(err, store.ErrNotFound)
	if err != nil && !deleted {
		return err
	}
	factorID, err := m.FactorID(ctx, checked.User)
	if err != nil {
		return err
	}
	if deleted || current.Disabled || current.PasswordHash != checked.PasswordHash || factorID != checked.FactorID {
		return route.Show("You were not signed in", "The account changed meanwhile.", "Go back, and sign in again.")
	}
	return nil
}

// SignOut ends the browser's session.
func (m *Manager) SignOut(w http.ResponseWriter, r *http.Request) error {
	m.removeCookie(w, sessionCookie)
	m.RemovePending(w, r)
	return m.deleteSession(r)
}

// deleteSession deletes from the store the session that r's cookie names, if there is one.
func (m *Manager) deleteSession(r *http.Request) error {
	secret := m.sessionSecret(r)
	if secret == "" {
		return nil
	}
	return m.store.DeleteSession(r.Context(), oauth.Hash(secret))
}
