package session

import (
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
)

const (
	// FactorPath is the page that takes the code of a Pending sign-in.
	FactorPath = "/oauth/factor"
	// RecoveryCodesPath is the page that shows what SetRecoveryCodes has left.
	RecoveryCodesPath = "/oauth/factor/codes"

	pendingCookie  = "pending"
	pendingPurpose = "pending sign-in"
	// pendingTTL is time enough to install an authenticator app.
	pendingTTL = 15 * time.Minute
)

// Pending is a sign-in whose password was right, and which waits for a code.
// It is no session: only FactorPath reads it. The browser carries it, sealed.
type Pending struct {
	User      *store.User
	FactorID  string // the second factor that the user has; empty for none
	NewSecret string // if set, the code must come from this secret, which then becomes the user's factor
}

// sealedPending is the content of a pending cookie.
type sealedPending struct {
	UserID       string    `json:"user"`
	PasswordHash string    `json:"password"` // a hash of the stored hash
	FactorID     string    `json:"factor"`
	NewSecret    string    `json:"secret"`
	Until        time.Time `json:"until"`
}

// SetPending leaves p in the browser. An enrolment that the same user has begun
// there keeps its secret, since they may have scanned it already in another tab.
func (m *Manager) SetPending(w http.ResponseWriter, r *http.Request, p Pending) error {
	begun, err := m.Pending(r)
	if err != nil {
		return err
	}
	if p.NewSecret != "" && begun != nil && begun.NewSecret != "" && begun.User.ID == p.User.ID {
		p.NewSecret = begun.NewSecret
	}
	sealed, err := m.Seal(w, r, pendingPurpose, sealedPending{
		UserID:       p.User.ID,
		PasswordHash: oauth.Hash(p.User.PasswordHash),
		FactorID:     p.FactorID,
		NewSecret:    p.NewSecret,
		Until:        time.Now().Add(pendingTTL),
	})
	if err != nil {
		return err
	}
	m.setCookie(w, pendingCookie, sealed, pendingTTL)
	return nil
}

// Pending returns the browser's pending sign-in, or nil. One ends with time, and
// when its user is disabled or deleted, or gets another password or second factor.
func (m *Manager) Pending(r *http.Request) (*Pending, error) {
	var sealed sealedPending
	opened := m.Open(r, pendingPurpose, m.cookie(r, pendingCookie), &sealed)
	if !opened || time.Now().After(sealed.Until) {
		return nil, nil
	}
	user, err := m.store.User(r.Context(), sealed.UserID)
	if errors.Is(err, store.ErrNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	factorID, err := m.FactorID(r.Context(), user)
	if err != nil {
		return nil, err
	}
	if user.Disabled || oauth.Hash(user.PasswordHash) != sealed.PasswordHash || factorID != sealed.FactorID {
		return nil, nil
	}
	return &Pending{User: user, FactorID: factorID, NewSecret: sealed.NewSecret}, nil
}

// RemovePending takes a pending sign-in out of the browser, if it has one.
func (m *Manager) RemovePending(w http.ResponseWriter, r *http.Request) {
	if m.cookie(r, pendingCookie) != "" {
		m.removeCookie(w, pendingCookie)
	}
}

// SetRecoveryCodes leaves new recovery codes for the user's next visit to RecoveryCodesPath in this browser.
func (m *Manager) SetRecoveryCodes(w http.ResponseWriter, user *store.User, codes []string) {
	m.SetFlash(w, &User{User: user}, RecoveryCodesPath, Flash{Secret: strings.Join(codes, " ")})
}

// TakeRecoveryCodes returns and removes what SetRecoveryCodes left, if anything.
func (m *Manager) TakeRecoveryCodes(w http.ResponseWriter, r *http.Request, user *User) []string {
	return strings.Fields(m.TakeFlash(w, r, user, RecoveryCodesPath).Secret)
}
