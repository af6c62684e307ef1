// Package factor is the second factor of local users: one-time codes from an
// authenticator app (RFC 6238), and recovery codes for when that app is lost. Call New.
//
// It checks no password. Its callers do that first, so a stranger can neither guess a code nor use up the throttle.
package factor

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
)

// Service sets second factors up, checks their codes, and removes them.
type Service struct {
	store       *store.Store
	sealer      keys.Secret
	recoveryKey keys.Secret
	audit       audit.Sink
}

// New returns a Service over the users in st.
func New(st *store.Store, root keys.Secret, sink audit.Sink) *Service {
	return &Service{store: st, sealer: root.For("second factors"), recoveryKey: root.For("recovery codes"), audit: sink}
}

// IsRequired reports whether cfg makes u have a second factor. A provider answers for its own users.
func IsRequired(cfg *config.Config, u *store.User) bool {
	if u.Provider != "" {
		return false
	}
	if cfg.SecondFactor == config.SecondFactorAdmins {
		return u.IsAdmin(cfg.Admins)
	}
	return cfg.SecondFactor == config.SecondFactorEveryone
}

// Refusal is an error that the user is shown, beside the form that they sent.
type Refusal struct {
	Text       string // whole sentences
	Status     int
	RetryAfter time.Duration // set if the throttle has refused
}

func (r *Refusal) Error() string { return r.Text }

var errChanged = &Refusal{Text: "Your second factor changed meanwhile. Start again.", Status: http.StatusConflict}

// Issued is a second factor whose recovery codes are new. They cannot be read again.
type Issued struct {
	ID            string
	RecoveryCodes []string
}

// Enrol makes secret the user's second factor, if typed is its present code. oldID is the factor
// that it replaces, if any. Like every change of a factor, it signs all of the user's browsers out.
func (s *Service) Enrol(ctx context.Context, user *store.User, oldID, secret, typed string) (Issued, error) {
	step, matches := matchingStep(secret, normalize(typed), time.Now())
	if !matches {
		const text = "The code is wrong. Check that the app has the key below, and that its device's clock is right."
		return Issued{}, &Refusal{Text: text, Status: http.StatusBadRequest}
	}
	f := &store.SecondFactor{
		UserID:    user.ID,
		ID:        oauth.NewID(),
		Sealed:    s.sealer.Seal([]byte(secret), user.ID),
		LastStep:  step,
		CreatedAt: time.Now(),
	}
	detail := "second factor set up"
	if oldID != "" {
		detail = "second factor replaced"
	}
	codes, digests := s.newRecoveryCodes(user)
	if err := s.store.SetSecondFactor(ctx, oldID, f, digests); err != nil {
		return Issued{}, explainConflict(err)
	}
	s.recordChange(ctx, user, detail)
	return Issued{ID: f.ID, RecoveryCodes: codes}, nil
}

// RenewRecoveryCodes replaces the recovery codes of the factor id, which Check has just returned.
func (s *Service) RenewRecoveryCodes(ctx context.Context, user *store.User, id string) (Issued, error) {
	newID := oauth.NewID()
	codes, digests := s.newRecoveryCodes(user)
	if err := s.store.SetRecoveryCodes(ctx, user.ID, id, newID, digests); err != nil {
		return Issued{}, explainConflict(err)
	}
	s.recordChange(ctx, user, "recovery codes replaced")
	return Issued{ID: newID, RecoveryCodes: codes}, nil
}

// Remove deletes the factor id, which Check has just returned.
func (s *Service) Remove(ctx context.Context, user *store.User, id string) error {
	if err := s.store.DeleteSecondFactor(ctx, user.ID, id); err != nil {
		return explainConflict(err)
	}
	s.recordChange(ctx, user, "second factor removed")
	return nil
}

func explainConflict(err error) error {
	if errors.Is(err, store.ErrExists) || errors.Is(err, store.ErrNotFound) {
		return errChanged
	}
	return err
}

func (s *Service) recordChange(ctx context.Context, user *store.User, detail string) {
	s.audit.Record(ctx, audit.Event{Type: audit.UserChanged, User: user.Name, Detail: detail})
}
