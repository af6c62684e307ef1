package store

import (
	"context"
	"crypto/rand"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
)

// PasswordLink is an invitation or a reset: it lets whoever has its secret set one user's password, once.
// It is kept in that user's row, so a user has at most one. The JSON names are the stored format.
type PasswordLink struct {
	Hash      string    `json:"hash"` // of the secret
	ExpiresAt time.Time `json:"expires_at"`
}

// IsLive reports whether l can still be used. A nil link cannot.
func (l *PasswordLink) IsLive() bool { return l != nil && time.Now().Before(l.ExpiresAt) }

// IsInvited reports whether u is a local user who has not chosen a password yet.
func (u *User) IsInvited() bool { return u.Provider == "" && u.PasswordHash == "" }

// HasPasswordLink reports whether the secret with this hash may set u's password now.
func (u *User) HasPasswordLink(hash string) bool {
	return u.PasswordLink.IsLive() && oauth.Equal(u.PasswordLink.Hash, hash)
}

// SetPasswordLink gives a user link in place of any earlier one, and lifts their sign-in throttles.
// checked is the user as the caller read them. It returns ErrNotFound if they have since been deleted, disabled or
// given another password.
func (s *Store) SetPasswordLink(ctx context.Context, checked *User, link *PasswordLink) error {
	_, err := s.updateUserIf(ctx, checked.ID, func(_ *conn, u *User) error {
		if u.Disabled || u.PasswordHash != checked.PasswordHash {
			return ErrNotFound
		}
		u.PasswordLink = link
		u.ThrottleID = rand.Text()
		return nil
	})
	return err
}

// SpendPasswordLink sets a user's password, lifts their throttles, and returns the changed user.
// It succeeds once for a live link, and otherwise returns ErrNotFound.
func (s *Store) SpendPasswordLink(ctx context.Context, userID, linkHash, passwordHash string) (*User, error) {
	return s.updateUserIf(ctx, userID, func(c *conn, u *User) error {
		if !u.HasPasswordLink(linkHash) {
			return ErrNotFound
		}
		u.PasswordLink = nil
		u.PasswordHash = passwordHash
		u.ThrottleID = rand.Text()
		// Only a link lifts the throttle on codes. If each new password did,
		// whoever has a session and the password could guess codes without end.
		return c.exec(liftFactorThrottle, userID)
	})
}
