package session

import (
	"context"
	"net/http"
	"time"

	"github.com/usher-mcp/usher/internal/store"
)

// FactorID returns the id of u's second factor, or "" if u has none.
func (m *Manager) FactorID(ctx context.Context, u *store.User) (string, error) {
	if u.Provider != "" {
		return "", nil
	}
	return m.store.SecondFactorID(ctx, u.ID)
}

// MustEnrol reports whether u lacks a second factor that the settings require.
func (m *Manager) MustEnrol(u *User) bool { return u.FactorID == "" && m.RequiresFactor(u.User) }

// SignInWithFactor is SignIn for a user who has also given a code of the second factor factorID.
func (m *Manager) SignInWithFactor(
	w http.ResponseWriter, r *http.Request, user *store.User, factorID string, forAdmin bool,
) error {
	return m.start(w, r, &User{
		User:     user,
		Since:    time.Now(),
		ForAdmin: forAdmin,
		FactorID: factorID,
		forToken: NextIsNewToken(r),
	})
}

// SignInAgain replaces the session that user has just ended by changing their password. changed is the user as stored
// now. If they have a second factor, the session gets no younger: a recent sign-in must have included a code.
func (m *Manager) SignInAgain(w http.ResponseWriter, r *http.Request, user *User, changed *store.User) error {
	if user.FactorID == "" {
		return m.SignIn(w, r, changed, user.ForAdmin)
	}
	same := *user
	same.User = changed
	return m.start(w, r, &same)
}
