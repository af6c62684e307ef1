package operator

import (
	"context"
	"errors"
	"fmt"
	"net/mail"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/identity"
	"github.com/usher-mcp/usher/internal/identity/names"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

// User is a user as reports show one.
type User struct {
	ID        string    `json:"id"`
	Name      string    `json:"name"`
	Email     string    `json:"email,omitempty"`
	Groups    []string  `json:"groups"`
	Admin     bool      `json:"admin"`
	Disabled  bool      `json:"disabled"`
	CreatedAt time.Time `json:"created_at"`
	Provider  string    `json:"provider,omitempty"`
	FullName  string    `json:"full_name,omitempty"`
	Invited   bool      `json:"invited,omitempty"` // has not chosen a password yet

	stored *store.User
}

// Stored returns the row that u was made from. It is read-only.
func (u User) Stored() *store.User { return u.stored }

func userOf(u *store.User) User {
	return User{
		ID:        u.ID,
		Name:      u.Name,
		Email:     u.Email,
		Groups:    orEmpty(u.Groups),
		Admin:     u.Admin,
		Disabled:  u.Disabled,
		CreatedAt: u.CreatedAt,
		Provider:  u.Provider,
		FullName:  u.FullName,
		Invited:   u.IsInvited(),
		stored:    u,
	}
}

// NewUser describes a local user. The operator vouches for the address.
type NewUser struct {
	Name, Email string
	Groups      []string
	Admin       bool
	Password    string
	BcryptHash  string // imported in place of Password
}

// build checks n, and returns the row to store.
func (n NewUser) build() (*store.User, error) {
	u, err := n.buildProfile()
	if err != nil {
		return nil, err
	}
	u.PasswordHash, err = n.passwordHash()
	if err != nil {
		return nil, InputError{err}
	}
	return u, nil
}

// buildProfile is build for a user without a password.
func (n NewUser) buildProfile() (*store.User, error) {
	name, err := identity.LocalName(n.Name)
	if err != nil {
		return nil, InputError{err}
	}
	if err := checkEmail(n.Email); err != nil {
		return nil, err
	}
	if err := checkGroups(n.Groups); err != nil {
		return nil, err
	}
	return &store.User{
		ID:        oauth.NewID(),
		Name:      name,
		Email:     n.Email,
		Groups:    policy.Union(nil, n.Groups...),
		Admin:     n.Admin,
		CreatedAt: time.Now().UTC().Truncate(time.Second),
	}, nil
}

func (n NewUser) passwordHash() (string, error) {
	if n.BcryptHash != "" {
		return n.BcryptHash, identity.CheckImportedHash(n.BcryptHash)
	}
	return identity.HashPassword(n.Password)
}

// checkEmail accepts a bare address, without a name or angle brackets, and also none at all.
func checkEmail(email string) error {
	if email == "" {
		return nil
	}
	address, err := mail.ParseAddress(email)
	if err != nil || address.Address != email {
		return inputErrorf("%q is not an email address like name@example.com", email)
	}
	return nil
}

func checkGroups(groups []string) error {
	for _, group := range groups {
		if !isGroupName(group) {
			const advice = "use up to 256 printable characters without a comma, and give each group by itself"
			return inputErrorf("%q is not a group name: %s", group, advice)
		}
	}
	return nil
}

func isGroupName(name string) bool {
	if name == "" || len(name) > 256 || name != strings.TrimSpace(name) {
		return false
	}
	isForbidden := func(r rune) bool { return r == ',' || !unicode.IsPrint(r) }
	return !strings.ContainsFunc(name, isForbidden)
}

// AddUser creates a local user.
func (s *Service) AddUser(ctx context.Context, n NewUser) (User, error) {
	u, err := n.build()
	if err != nil {
		return User{}, err
	}
	if err := s.Store.AddUser(ctx, u); err != nil {
		return User{}, explain(err, "user", u.Name)
	}
	s.recordUserChange(ctx, u.Name, "added"+changedRights(new(store.User), u))
	return userOf(u), nil
}

// AddFirstAdmin creates the user admin, once in the life of the database.
func (s *Service) AddFirstAdmin(ctx context.Context, password string) (added bool, err error) {
	admin := NewUser{Name: "admin", Admin: true, Password: password}
	added, err = s.Store.AddFirstUser(ctx, admin.build)
	if added {
		s.recordUserChange(ctx, admin.Name, "added")
	}
	return added, err
}

// Users lists one page of users. The name is the page's key.
func (s *Service) Users(ctx context.Context, p Page) ([]User, error) {
	users, err := s.Store.Users(ctx, p)
	return convert(users, userOf), err
}

// User finds one user.
func (s *Service) User(ctx context.Context, name string) (User, error) {
	u, err := s.findUser(ctx, name)
	if err != nil {
		return User{}, err
	}
	return userOf(u), nil
}

// Members is Users for one group.
func (s *Service) Members(ctx context.Context, group string, p Page) ([]User, error) {
	users, err := s.Store.Members(ctx, group, p)
	return convert(users, userOf), err
}

// findUser is userNamed with an error for the operator.
func (s *Service) findUser(ctx context.Context, name string) (*store.User, error) {
	u, err := s.userNamed(ctx, name)
	return u, s.explainUser(ctx, err, name)
}

// userNamed looks for name as it is given, and then as a local user's name is stored: trimmed and in lower case.
func (s *Service) userNamed(ctx context.Context, name string) (*store.User, error) {
	u, err := s.Store.UserNamed(ctx, name)
	if errors.Is(err, store.ErrNotFound) {
		localName, syntaxErr := identity.LocalName(name)
		if syntaxErr == nil {
			u, err = s.Store.UserNamed(ctx, localName)
		}
	}
	return u, err
}

// SetPassword changes a password and signs the user's browsers out. Their grants stay.
func (s *Service) SetPassword(ctx context.Context, name, password string) error {
	hash, err := identity.HashPassword(password)
	if err != nil {
		return InputError{err}
	}
	if err := s.checkLocal(ctx, name); err != nil {
		return err
	}
	return s.editUser(ctx, name, func(u *store.User) string {
		u.PasswordHash = hash
		return "password changed"
	})
}

// checkLocal refuses a user who signs in with a provider.
func (s *Service) checkLocal(ctx context.Context, name string) error {
	u, err := s.findUser(ctx, name)
	if err != nil {
		return err
	}
	if u.Provider != "" {
		const advice = "change their password, address and groups there"
		return inputErrorf("the user %q signs in with %s; %s", name, u.Provider, advice)
	}
	return nil
}

// UserChange holds the fields to set. A nil field stays as it is; an empty list clears.
type UserChange struct {
	Email  *string
	Groups []string
	Admin  *bool
}

// Apply sets the fields of u that the change holds. It checks nothing and stores nothing; SetUser does both.
func (change UserChange) Apply(u *store.User) {
	if change.Email != nil {
		u.Email = *change.Email
	}
	if change.Groups != nil {
		u.Groups = policy.Union(nil, change.Groups...)
	}
	if change.Admin != nil {
		u.Admin = *change.Admin
	}
}

// SetUser changes a user's profile. Rules see it from the next call on.
func (s *Service) SetUser(ctx context.Context, name string, change UserChange) error {
	if change.Email != nil {
		if err := checkEmail(*change.Email); err != nil {
			return err
		}
	}
	if err := checkGroups(change.Groups); err != nil {
		return err
	}
	if change.Email != nil || change.Groups != nil {
		if err := s.checkLocal(ctx, name); err != nil {
			return err
		}
	}
	return s.editUser(ctx, name, func(u *store.User) string {
		before := *u
		change.Apply(u)
		return "changed" + changedRights(&before, u)
	})
}

// changedRights lists, for the audit log, the new value of each changed field on which a user's rights depend.
// Each entry begins with a comma.
func changedRights(before, after *store.User) string {
	text := ""
	if after.Admin != before.Admin {
		text += fmt.Sprintf(", admin %t", after.Admin)
	}
	if after.Email != before.Email {
		text += fmt.Sprintf(", email %q", after.Email)
	}
	if !slices.Equal(after.Groups, before.Groups) {
		text += fmt.Sprintf(", groups %q", after.Groups)
	}
	return text
}

// SetUserDisabled suspends or restores a user. No token of a disabled user works.
func (s *Service) SetUserDisabled(ctx context.Context, name string, disabled bool) error {
	return s.editUser(ctx, name, func(u *store.User) string {
		u.Disabled = disabled
		if disabled {
			return "disabled"
		}
		return "enabled"
	})
}

// editUser applies edit to the stored user atomically, and records an event with the detail that edit returns.
func (s *Service) editUser(ctx context.Context, name string, edit func(*store.User) (detail string)) error {
	found, err := s.findUser(ctx, name)
	if err != nil {
		return err
	}
	var detail string
	err = s.Store.UpdateUser(ctx, found.ID, func(u *store.User) { detail = edit(u) })
	if err != nil {
		return explain(err, "user", name)
	}
	s.recordUserChange(ctx, found.Name, detail)
	return nil
}

// DeleteUser removes a user and revokes their grants.
func (s *Service) DeleteUser(ctx context.Context, name string) error {
	u, err := s.findUser(ctx, name)
	if err != nil {
		return err
	}
	if err := s.Store.DeleteUser(ctx, u.ID); err != nil {
		return explain(err, "user", name)
	}
	s.removeHomes(u.ID)
	// The event keeps the user's names, by which their other events are shown and found from now on.
	s.Audit.Record(ctx, names.OfUser(u).AddTo(audit.Event{Type: audit.UserChanged, User: u.Name, Detail: userDeleted}))
	return nil
}

func (s *Service) recordUserChange(ctx context.Context, name, detail string) {
	s.Audit.Record(ctx, audit.Event{Type: audit.UserChanged, User: name, Detail: detail})
}
