package identity

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
)

// A password link, which is an invitation or a reset, leads to PasswordLinkPath. Its token is a secret followed by
// the user's id. The token is in the query, because paths are logged.
const (
	PasswordLinkPath  = "/account/setpassword"
	PasswordLinkParam = "token"
)

// ErrDeadLink covers a password link that never existed, and one that is spent, expired, replaced or withdrawn.
// The error that wraps it says which, for the operator.
var ErrDeadLink = errors.New("dead password link")

// NewPasswordLink returns what to store of a link for this user, and the link's path and query.
func NewPasswordLink(userID string, ttl time.Duration) (link *store.PasswordLink, address string) {
	secret := oauth.NewSecret()
	link = &store.PasswordLink{Hash: oauth.Hash(secret), ExpiresAt: time.Now().Add(ttl).UTC()}
	return link, PasswordLinkPath + "?" + PasswordLinkParam + "=" + secret + userID
}

// UserOfLink returns the user whose password token may set, or ErrDeadLink. It spends nothing.
func (l *Local) UserOfLink(ctx context.Context, token string) (*store.User, error) {
	if len(token) <= oauth.SecretLength {
		return nil, fmt.Errorf("%w: its token is missing or cut short", ErrDeadLink)
	}
	secret, userID := token[:oauth.SecretLength], token[oauth.SecretLength:]
	user, err := l.store.User(ctx, userID)
	if errors.Is(err, store.ErrNotFound) {
		return nil, fmt.Errorf("%w: its token is cut short, or its user was deleted", ErrDeadLink)
	}
	if err != nil {
		return nil, err
	}
	if !user.HasPasswordLink(oauth.Hash(secret)) {
		return nil, fmt.Errorf("%w: %s", ErrDeadLink, whyLinkIsDead(user))
	}
	return user, nil
}

func whyLinkIsDead(user *store.User) string {
	switch {
	case user.PasswordLink == nil:
		return user.Name + " has none; it was used, or ended by a new password or by disabling"
	case !user.PasswordLink.IsLive():
		return "the latest one of " + user.Name + " has expired"
	}
	return user.Name + " has a different one"
}

// SpendLink sets the password of a user whom UserOfLink has returned, and returns them as they then are.
// After ErrPasswordLength or a 429 *oauth.Error the link still works. ErrDeadLink means that it has died meanwhile.
func (l *Local) SpendLink(ctx context.Context, user *store.User, password string) (*store.User, error) {
	if err := l.awaitTurnToHash(ctx); err != nil {
		return nil, err
	}
	hash, err := HashPassword(password)
	l.hashing.Release(1)
	if err != nil {
		return nil, err
	}
	changed, err := l.store.SpendPasswordLink(ctx, user.ID, user.PasswordLink.Hash, hash)
	if errors.Is(err, store.ErrNotFound) {
		return nil, fmt.Errorf("%w: that of %s ended while it was being used", ErrDeadLink, user.Name)
	}
	if err != nil {
		return nil, err
	}
	detail := "password changed with a reset link"
	if user.IsInvited() {
		detail = "password chosen with an invitation"
	}
	l.audit.Record(ctx, audit.Event{Type: audit.UserChanged, User: changed.Name, Detail: detail})
	return changed, nil
}
