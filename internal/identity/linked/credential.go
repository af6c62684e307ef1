package linked

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

const (
	// retryBrokenAfter is when a link that its backend has refused is tried again. A backend that cannot reach its own
	// issuer may answer 401 to everybody, and such an outage must not make every user link again.
	retryBrokenAfter = 5 * time.Minute

	// These bound the scopes that a backend can have a link remember.
	maxMissingScopes = 50
	maxScopeLength   = 256

	// maxUpdates bounds how often a change of a record is tried while others write it too.
	maxUpdates = 3
)

// Credential is one user's access token or key for one server. It must reach nobody but that server's backend.
type Credential struct {
	Value  string
	LinkID string // differs once the user has linked again, and stays the same after a refresh

	userID    string
	target    target
	wasBroken bool
}

func (l *link) credential(t target) Credential {
	return Credential{Value: l.value(), LinkID: l.row.ID, userID: l.row.UserID, target: t, wasBroken: l.Broken != ""}
}

// Credential returns a user's credential for a server, refreshed if it is near its end. settings are those by which the
// backend is reached, which after a reload need not be those in force.
// The error wraps ErrNotLinked or ErrBroken if the user must link. Any other is an outage.
func (s *Service) Credential(ctx context.Context, userID, server string, settings config.Server) (Credential, error) {
	t := s.targetOf(server, settings)
	l, err := s.loadUsable(ctx, t, userID)
	if err != nil {
		return Credential{}, err
	}
	if !l.isRefreshDue() {
		return l.credential(t), nil
	}
	if !l.expiresWithin(0) {
		return s.refreshEarly(ctx, t, l)
	}
	return s.refresh(ctx, t, l)
}

// Check returns the ErrNotLinked or ErrBroken that Credential is sure to return, or nil. It refreshes nothing.
// Unlike Status, it lets a broken link pass that is due for another try.
func (s *Service) Check(ctx context.Context, userID, server string, settings config.Server) error {
	_, err := s.loadUsable(ctx, s.targetOf(server, settings), userID)
	return err
}

func (s *Service) loadUsable(ctx context.Context, t target, userID string) (*link, error) {
	l, err := s.load(ctx, t, userID)
	if err == nil && !l.isUsable() {
		return nil, ErrBroken
	}
	return l, err
}

// Renew returns the credential with which to try once more, after the backend has answered 401 to refused.
// If there can be no other, the link is broken. Its errors are those of Credential.
func (s *Service) Renew(ctx context.Context, refused Credential) (Credential, error) {
	t := refused.target
	l, err := s.loadUsable(ctx, t, refused.userID)
	switch {
	case err != nil:
		return Credential{}, err
	case l.value() != refused.Value && !l.expiresWithin(0): // somebody else has renewed it
		return l.credential(t), nil
	case l.canRefresh():
		return s.refresh(ctx, t, l)
	}
	return Credential{}, s.Break(ctx, refused)
}

// ErrSuperseded means that a credential was refused while another took its place. The link is not broken.
var ErrSuperseded = errors.New("the credential was replaced meanwhile")

var errExpiredOnTheWay = errors.New("a refreshed token expired before the backend had checked it")

// Break marks a link as broken, after the backend has answered 401 to what Renew returned. It never returns nil:
// the error wraps ErrBroken or ErrNotLinked, or is ErrSuperseded or an outage.
func (s *Service) Break(ctx context.Context, refused Credential) error {
	const reason = "the server no longer accepts it"
	isNews := false
	err := s.update(ctx, refused, func(l *link) (bool, error) {
		if l.value() != refused.Value {
			return false, ErrSuperseded
		}
		if l.canRefresh() && l.expiresWithin(0) { // the third party is slow, and its tokens are short
			return false, errExpiredOnTheWay
		}
		isNews = l.Broken == ""
		if !l.isUsable() {
			return false, nil
		}
		l.Broken = reason
		l.RetryAt = time.Now().Add(retryBrokenAfter)
		return true, nil
	})
	if err != nil {
		return err
	}
	if isNews {
		s.recordEvent(ctx, refused.target, refused.userID, "broken", reason)
	}
	return ErrBroken
}

// NoteAccepted says that the backend has accepted a credential. That mends a link which was being tried again,
// and costs nothing for any other.
func (s *Service) NoteAccepted(ctx context.Context, accepted Credential) {
	if !accepted.wasBroken {
		return
	}
	isNews := false
	err := s.update(ctx, accepted, func(l *link) (bool, error) {
		isNews = !l.RetryAt.IsZero()
		if isNews {
			l.Broken = ""
			l.RetryAt = time.Time{}
		}
		return isNews, nil
	})
	if err == nil && isNews { // after an error, the next call tries again
		s.recordEvent(ctx, accepted.target, accepted.userID, "works again", "")
	}
}

// NoteMissingScopes says that the backend has answered insufficient_scope. The link goes on working for other calls,
// and these scopes are asked for when the user links again.
func (s *Service) NoteMissingScopes(ctx context.Context, used Credential, scopes []string) error {
	wellFormed := policy.Filter(scopes, func(scope string) bool {
		return policy.IsScopeToken(scope) && len(scope) <= maxScopeLength
	})
	return s.update(ctx, used, func(l *link) (bool, error) {
		if l.Login == nil {
			return false, nil
		}
		lacking := policy.Filter(wellFormed, func(scope string) bool { return !slices.Contains(l.Login.Scopes, scope) })
		missing := policy.Union(l.MissingScopes, lacking...)
		missing = missing[:min(len(missing), maxMissingScopes)]
		isNews := len(missing) > len(l.MissingScopes)
		l.MissingScopes = missing
		return isNews, nil
	})
}

// update applies edit to the link that c came from, and stores it if edit reports a change.
// It returns ErrSuperseded if the user has linked again, or if the link is being refreshed.
func (s *Service) update(ctx context.Context, c Credential, edit func(*link) (changed bool, _ error)) error {
	for range maxUpdates {
		l, err := s.load(ctx, c.target, c.userID)
		if err != nil {
			return err
		}
		if l.row.ID != c.LinkID {
			return ErrSuperseded
		}
		changed, err := edit(l)
		if err != nil || !changed {
			return err
		}
		sealed, err := s.seal(c.target, l.row, l.record)
		if err != nil {
			return err
		}
		err = s.Store.UpdateLink(ctx, l.row, sealed)
		if !errors.Is(err, store.ErrExists) {
			return err
		}
	}
	return ErrSuperseded
}

// CurrentID returns the LinkID of a user's link to a server, or "" if there is no row for one. It costs no query
// while nobody has linked again or unlinked. An id that the caller has seen is passed as known, or else "".
func (s *Service) CurrentID(ctx context.Context, userID, server, known string) (string, error) {
	key := linkKey{userID: userID, server: server}
	lookup, err := s.ids.Get(ctx, key)
	if err != nil {
		return "", err
	}
	// A first link does not raise the store's revision, so only an answer that confirms known can be trusted.
	if lookup.Current && known != "" && lookup.Value == known {
		return known, nil
	}
	row, err := s.Store.Link(ctx, userID, server)
	if errors.Is(err, store.ErrNotFound) {
		return "", nil
	}
	if err != nil {
		return "", err
	}
	s.ids.Set(key, lookup, row.ID)
	return row.ID, nil
}

// IsWithdrawn reports whether the user has unlinked, or linked again, since c was given out. An outage is no
// withdrawal. It is cheap enough to ask several times a second.
func (s *Service) IsWithdrawn(ctx context.Context, c Credential) bool {
	id, err := s.CurrentID(ctx, c.userID, c.target.name, c.LinkID)
	return err == nil && id != c.LinkID
}
