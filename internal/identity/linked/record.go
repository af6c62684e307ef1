package linked

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/usher-mcp/usher/internal/identity/linked/thirdparty"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

// record is what a link's row holds, sealed. The JSON names are the stored format.
type record struct {
	Key      string            `json:"key,omitempty"`
	Login    *thirdparty.Login `json:"login,omitempty"` // nil for a key
	LinkedAt time.Time         `json:"linked_at"`

	// Broken says why the link no longer works. If RetryAt is set too, the link is tried again from then on.
	Broken  string    `json:"broken,omitempty"`
	RetryAt time.Time `json:"retry_at,omitzero"`
	// FailedAt is when a refresh last met an outage.
	FailedAt time.Time `json:"failed_at,omitzero"`
	// ExtraScopes were asked for besides the server's usual ones, because an earlier link lacked some.
	ExtraScopes []string `json:"extra_scopes,omitempty"`
	// MissingScopes are those that the backend has asked for since the user linked.
	MissingScopes []string `json:"missing_scopes,omitempty"`
}

// link is a row with its record opened.
type link struct {
	row *store.Link
	record
}

// errVoid is the ErrNotLinked of a link that was made for another backend, issuer or client.
var errVoid = fmt.Errorf("%w since the server changed", ErrNotLinked)

// label ties a sealed record to its row, and to the backend that gets its credential. It is a stored format.
// The record itself names its issuer and its client.
func (t target) label(row *store.Link) string {
	return fmt.Sprintf("%q %q %q %q %q %q",
		row.UserID, t.name, row.ID, t.settings.UserAuth.Kind, t.settings.Backend, t.settings.Command)
}

func (s *Service) seal(t target, row *store.Link, r record) (string, error) {
	plain, err := json.Marshal(r)
	if err != nil {
		return "", fmt.Errorf("cannot store the link: %w", err)
	}
	return s.sealer.Seal(plain, t.label(row)), nil
}

// open returns errVoid unless row was made for t as it is now.
func (s *Service) open(t target, row *store.Link) (*link, error) {
	plain, err := s.sealer.Open(row.Sealed, t.label(row))
	if err != nil {
		return nil, errVoid
	}
	l := &link{row: row}
	if err := json.Unmarshal(plain, &l.record); err != nil {
		return nil, fmt.Errorf("cannot read the stored link: %w", err)
	}
	if l.Login != nil && !t.client.Owns(l.Login) {
		return nil, errVoid
	}
	return l, nil
}

// load returns a user's link to t. The error wraps ErrNotLinked if there is none that is valid.
func (s *Service) load(ctx context.Context, t target, userID string) (*link, error) {
	row, err := s.Store.Link(ctx, userID, t.name)
	if errors.Is(err, store.ErrNotFound) {
		return nil, ErrNotLinked
	}
	if err != nil {
		return nil, err
	}
	return s.open(t, row)
}

// value returns what the backend is sent.
func (r record) value() string {
	if r.Login != nil {
		return r.Login.Access
	}
	return r.Key
}

// isUsable reports whether the link works, or is due for another try.
func (r record) isUsable() bool {
	return r.Broken == "" || (!r.RetryAt.IsZero() && time.Now().After(r.RetryAt))
}

// nextExtraScopes returns what the next link asks for besides the usual scopes. Unless the backend has missed some,
// it does not repeat the granted ones: the operator may have narrowed them since, or the issuer retired one.
func (r record) nextExtraScopes() []string {
	if len(r.MissingScopes) == 0 {
		return r.ExtraScopes
	}
	return policy.Union(r.Login.Scopes, r.MissingScopes...)
}

func (r record) canRefresh() bool { return r.Login != nil && r.Login.Refresh != "" }

// expiresWithin reports whether the access token is known to end within d from now.
func (r record) expiresWithin(d time.Duration) bool {
	return r.Login != nil && !r.Login.Expiry.IsZero() && time.Until(r.Login.Expiry) <= d
}

// refreshAhead is how long before its expiry a token is refreshed, so that the backend has time to use it.
const refreshAhead = 30 * time.Second

// isRefreshDue reports whether the access token is near its end. A short one is used for three quarters of its life.
func (r record) isRefreshDue() bool {
	if !r.canRefresh() {
		return false
	}
	lifetime := r.Login.Expiry.Sub(r.Login.IssuedAt)
	return r.expiresWithin(min(refreshAhead, lifetime/4))
}
