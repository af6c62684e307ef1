package operator

import (
	"cmp"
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

	stored *store.User
}

// Stored returns the row that u was made from. It is read-only.
func (u User) Stored() *store.User { return u.stored }

func userOf(u *store.User) User {
	return User{u.ID, u.Name, u.Email, orEmpty(u.Groups), u.Admin, u.Disabled, u.CreatedAt, u.Provider, u.FullName, u}
}

// NewUser describes a local user. The operator vouches for the address.
type NewUser struct {
	Name, Email string
	Groups      []string
	Admin       bool
	Password    string
	BcryptHash  string // imported in place of Password
}

func (n NewUser) build() (*store.User, error) {
	name, err := identity.LocalName(n.Name)
	if err != nil {
		return nil, InputError{err}
	}
	u := &store.User{
		ID: oauth.NewID(), Name: name, Email: n.Email, Groups: policy.Union(nil, n.Groups...), Admin: n.Admin,
		PasswordHash: n.BcryptHash, CreatedAt: time.Now().UTC().Truncate(time.Second),
	}
	if err := checkProfile(n.Email, n.Groups); err != nil {
		return nil, err
	}
	if n.BcryptHash != "" {
		err = identity.CheckImportedHash(n.BcryptHash)
	} else {
		u.PasswordHash, err = identity.HashPassword(n.Password)
	}
	if err != nil {
		return nil, InputError{err}
	}
	return u, nil
}

func checkProfile(email string, groups []string) error {
	if parsed, err := mail.ParseAddress(email); email != "" && (err != nil || parsed.Address != email) {
		return inputErrorf("%q is not an email address like name@example.com", email)
	}
	for _, g := range groups {
		if g == "" || len(g) > 256 || g != strings.TrimSpace(g) || strings.ContainsFunc(g, func(r rune) bool { return r == ',' || !unicode.IsPrint(r) }) {
			return inputErrorf("%q is not a group name: use up to 256 printable characters without a comma, and give each group by itself", g)
		}
	}
	return nil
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
	s.Audit.Record(ctx, audit.Event{Type: audit.UserChanged, User: u.Name, Detail: "added" + differences(new(store.User), u)})
	return userOf(u), nil
}

// AddFirstAdmin creates the user admin, once in the life of the database.
func (s *Service) AddFirstAdmin(ctx context.Context, password string) (added bool, err error) {
	added, err = s.Store.AddFirstUser(ctx, NewUser{Name: "admin", Admin: true, Password: password}.build)
	if added {
		s.Audit.Record(ctx, audit.Event{Type: audit.UserChanged, User: "admin", Detail: "added"})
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
	u, err := s.user(ctx, name)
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

func (s *Service) user(ctx context.Context, name string) (*store.User, error) {
	u, err := s.Store.UserNamed(ctx, name)
	if local, malformed := identity.LocalName(name); malformed == nil && errors.Is(err, store.ErrNotFound) {
		u, err = s.Store.UserNamed(ctx, local)
	}
	return u, explain(err, "user", name)
}

// SetPassword changes a password and signs the user's browsers out. Their grants stay.
func (s *Service) SetPassword(ctx context.Context, name, password string) error {
	hash, err := identity.HashPassword(password)
	if err != nil {
		return InputError{err}
	}
	if err := s.needLocal(ctx, name); err != nil {
		return err
	}
	return s.editUser(ctx, name, "password changed", func(u *store.User) { u.PasswordHash = hash })
}

func (s *Service) needLocal(ctx context.Context, name string) error {
	u, err := s.user(ctx, name)
	if err == nil && u.Provider != "" {
		return inputErrorf("the user %q signs in with %s; change their password, address and groups there", name, u.Provider)
	}
	return err
}

// UserChange holds the fields to set. A nil field stays as it is; an empty list clears.
type UserChange struct {
	Email  *string
	Groups []string
	Admin  *bool
}

// SetUser changes a user's profile. Rules see it from the next call on.
func (s *Service) SetUser(ctx context.Context, name string, change UserChange) error {
	if err := checkProfile(*cmp.Or(change.Email, new(string)), change.Groups); err != nil {
		return err
	}
	if change.Email != nil || change.Groups != nil {
		if err := s.needLocal(ctx, name); err != nil {
			return err
		}
	}
	return s.changeUser(ctx, name, func(id string) (what string, err error) {
		err = s.Store.UpdateUser(ctx, id, func(u *store.User) {
			before := *u
			u.Email, u.Admin = *cmp.Or(change.Email, &u.Email), *cmp.Or(change.Admin, &u.Admin)
			if change.Groups != nil {
				u.Groups = policy.Union(nil, change.Groups...)
			}
			what = "changed" + differences(&before, u)
		})
		return what, err
	})
}

// differences names, for the audit log, what gives after other rights than before.
func differences(before, after *store.User) (text string) {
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
	what := "enabled"
	if disabled {
		what = "disabled"
	}
	return s.editUser(ctx, name, what, func(u *store.User) { u.Disabled = disabled })
}

func (s *Service) editUser(ctx context.Context, name, what string, edit func(*store.User)) error {
	return s.changeUser(ctx, name, func(id string) (string, error) { return what, s.Store.UpdateUser(ctx, id, edit) })
}

// DeleteUser removes a user and revokes their grants.
func (s *Service) DeleteUser(ctx context.Context, name string) error {
	return s.changeUser(ctx, name, func(id string) (string, error) {
		if err := s.Store.DeleteUser(ctx, id); err != nil {
			return "", err
		}
		s.removeHomes(id)
		return "deleted, with every grant", nil
	})
}

func (s *Service) changeUser(ctx context.Context, name string, change func(id string) (what string, err error)) error {
	u, err := s.user(ctx, name)
	if err != nil {
		return err
	}
	what, err := change(u.ID)
	if err != nil {
		return explain(err, "user", name)
	}
	s.Audit.Record(ctx, audit.Event{Type: audit.UserChanged, User: u.Name, Detail: what})
	return nil
}
