package operator

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/usher-mcp/usher/internal/identity"
	"github.com/usher-mcp/usher/internal/store"
)

// The lifetimes of password links. That of a reset is shorter, because its account may already hold tokens.
const (
	InvitationTTL = 7 * 24 * time.Hour
	ResetTTL      = 24 * time.Hour
	maxLinkTTL    = 30 * 24 * time.Hour
)

// PasswordLink is a user, with a link at which they choose their password. Only the link's hash is stored.
type PasswordLink struct {
	User
	URL       string    `json:"url"`
	ExpiresAt time.Time `json:"expires_at"`
}

// InviteUser creates a local user without a password, and returns their link. n's own password is not used.
// If the user exists and has not chosen a password yet, they get a new link in place of the old.
func (s *Service) InviteUser(ctx context.Context, n NewUser, ttl time.Duration) (PasswordLink, error) {
	u, err := n.buildProfile()
	if err != nil {
		return PasswordLink{}, err
	}
	link, url, err := s.newPasswordLink(ctx, u.ID, ttl)
	if err != nil {
		return PasswordLink{}, err
	}
	u.PasswordLink = link
	err = s.Store.AddUser(ctx, u)
	if errors.Is(err, store.ErrExists) {
		return s.inviteAgain(ctx, u, ttl)
	}
	if err != nil {
		return PasswordLink{}, err
	}
	s.recordUserChange(ctx, u.Name, "invited"+changedRights(new(store.User), u))
	return PasswordLink{User: userOf(u), URL: url, ExpiresAt: link.ExpiresAt}, nil
}

// inviteAgain gives a new link to the user who has wanted's name already.
func (s *Service) inviteAgain(ctx context.Context, wanted *store.User, ttl time.Duration) (PasswordLink, error) {
	u, err := s.findUser(ctx, wanted.Name)
	if err != nil {
		return PasswordLink{}, err
	}
	if !u.IsInvited() {
		hint := "`usher user reset " + u.Name + "` gives a link to choose a new one"
		return PasswordLink{}, hintedf(hint, "the user %q exists already, and has a password", u.Name)
	}
	if !agreesWith(wanted, u) {
		hint := "change those with `usher user set`, or leave the flags out"
		const format = "the user %q is invited already, with another address, other groups or another role"
		return PasswordLink{}, hintedf(hint, format, u.Name)
	}
	return s.replacePasswordLink(ctx, u, ttl)
}

// agreesWith reports whether u has each part of a profile that is set in wanted.
func agreesWith(wanted, u *store.User) bool {
	emailAgrees := cmp.Or(wanted.Email, u.Email) == u.Email
	sorted := func(groups []string) []string { return slices.Sorted(slices.Values(groups)) }
	groupsAgree := len(wanted.Groups) == 0 || slices.Equal(sorted(wanted.Groups), sorted(u.Groups))
	roleAgrees := !wanted.Admin || u.Admin
	return emailAgrees && groupsAgree && roleAgrees
}

// ResetPassword returns a link at which a local user chooses a new password, and lifts their sign-in throttle.
// The present password works until the link is used.
func (s *Service) ResetPassword(ctx context.Context, name string, ttl time.Duration) (PasswordLink, error) {
	if err := s.checkLocal(ctx, name); err != nil {
		return PasswordLink{}, err
	}
	u, err := s.findUser(ctx, name)
	if err != nil {
		return PasswordLink{}, err
	}
	return s.replacePasswordLink(ctx, u, ttl)
}

func (s *Service) replacePasswordLink(ctx context.Context, u *store.User, ttl time.Duration) (PasswordLink, error) {
	if u.Disabled {
		hint := "run `usher user enable " + u.Name + "` first"
		return PasswordLink{}, hintedf(hint, "the user %q is disabled, and so could not use a link", u.Name)
	}
	link, url, err := s.newPasswordLink(ctx, u.ID, ttl)
	if err != nil {
		return PasswordLink{}, err
	}
	err = s.Store.SetPasswordLink(ctx, u, link)
	if errors.Is(err, store.ErrNotFound) {
		return PasswordLink{}, inputErrorf("the user %q changed meanwhile; try again", u.Name)
	}
	if err != nil {
		return PasswordLink{}, err
	}
	detail := "reset link made"
	if u.IsInvited() {
		detail = "invited again"
	}
	s.recordUserChange(ctx, u.Name, detail)
	return PasswordLink{User: userOf(u), URL: url, ExpiresAt: link.ExpiresAt}, nil
}

// newPasswordLink returns what to store of a new link, and its URL. It stores nothing.
func (s *Service) newPasswordLink(
	ctx context.Context, userID string, ttl time.Duration,
) (link *store.PasswordLink, url string, err error) {
	if ttl <= 0 || ttl > maxLinkTTL {
		return nil, "", inputErrorf("a link must last longer than 0s, and at most %.0f days", maxLinkTTL.Hours()/24)
	}
	deployment, err := s.deployment(ctx)
	if err != nil {
		return nil, "", err
	}
	link, address := identity.NewPasswordLink(userID, ttl)
	return link, deployment.Issuer + address, nil
}
