package store

import (
	"cmp"
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/policy"
)

// User is a local user, or one who comes from a provider. The JSON names are the stored format.
type User struct {
	ID   string `json:"-"` // the sub of the user's tokens; never given out twice
	Name string `json:"-"`

	Email        string    `json:"email,omitempty"` // only ever a verified address
	Groups       []string  `json:"groups,omitempty"`
	Admin        bool      `json:"admin,omitempty"`
	Disabled     bool      `json:"disabled,omitempty"`
	PasswordHash string    `json:"password_hash,omitempty"`
	CreatedAt    time.Time `json:"created_at"`

	// PasswordID is new with each password. The store sets it. A password from a version without it has none.
	PasswordID string `json:"password_id,omitempty"`
	// PasswordLink is the user's invitation or reset link, or nil. A new password or disabling removes it.
	PasswordLink *PasswordLink `json:"password_link,omitempty"`
	// ThrottleID is part of the names of the user's sign-in throttles, so a new one lifts them at every address.
	ThrottleID string `json:"throttle_id,omitempty"`

	// Only a provider's users have these.
	Provider string  `json:"provider,omitempty"`
	Subject  string  `json:"subject,omitempty"`
	FullName string  `json:"full_name,omitempty"`
	Domain   *string `json:"domain,omitempty"` // see policy.Who

	GroupsUnknown bool `json:"groups_unknown,omitempty"` // the provider may have been kept from naming them
}

// Who returns u as rules see a user.
func (u *User) Who() policy.Who {
	return policy.Who{
		User:          u.Name,
		Email:         u.Email,
		Domain:        u.Domain,
		Groups:        u.Groups,
		EmailUnknown:  u.Provider != "" && u.Email == "",
		GroupsUnknown: u.GroupsUnknown,
	}
}

// IsAdmin reports whether u has the Admin flag, or matches the selectors.
func (u *User) IsAdmin(selectors []string) bool { return u.Admin || u.Who().Matches(selectors) }

// Label returns the name to show for u.
func (u *User) Label() string {
	known := cmp.Or(u.Email, u.FullName)
	if u.Provider != "" && known != "" {
		return known + " (" + u.Provider + ")"
	}
	return u.Name
}

const selectUser = `SELECT id, name, doc FROM users`

func scanUser(r *sql.Rows) (*User, error) {
	u := new(User)
	return u, r.Scan(&u.ID, &u.Name, doc{u})
}

// search returns the search column. The index users_email needs the name first, and the address second.
func (u *User) search() string {
	return searchText(append([]string{u.Name, u.Email, u.FullName}, u.Groups...)...)
}

func insertUser(c *conn, u *User) error {
	if u.PasswordHash != "" {
		u.PasswordID = rand.Text()
	}
	return c.execOr(ErrExists, `INSERT INTO users (id, name, search, doc) VALUES ($1, $2, $3, $4)
		ON CONFLICT DO NOTHING`, u.ID, u.Name, u.search(), doc{u})
}

// AddUser returns ErrExists if the name is taken.
func (s *Store) AddUser(ctx context.Context, u *User) error {
	return s.engine.write(ctx, func(c *conn) error { return insertUser(c, u) })
}

// User finds a user by id.
func (s *Store) User(ctx context.Context, id string) (*User, error) {
	return get(ctx, s, scanUser, selectUser+` WHERE id = $1`, id)
}

// UserNamed finds a user by name.
func (s *Store) UserNamed(ctx context.Context, name string) (*User, error) {
	return get(ctx, s, scanUser, selectUser+` WHERE name = $1`, name)
}

// selectUsersWithEmail compares the second word of the search column. Its expression must be that of the index
// users_email, whose migration explains it.
const selectUsersWithEmail = selectUser + ` WHERE substr(search, length(name) + 2,
	length(substr(search, length(name) + 2, 255))
	- length(ltrim(substr(search, length(name) + 2, 255), replace(substr(search, length(name) + 2, 255), ' ', ''))))
	= $1`

// LocalUsersWithEmail lists the local users who have this address, in any letter case.
func (s *Store) LocalUsersWithEmail(ctx context.Context, email string) ([]*User, error) {
	email = strings.ToLower(email)
	candidates, err := list(ctx, s, scanUser, selectUsersWithEmail, email)
	isOther := func(u *User) bool { return u.Provider != "" || strings.ToLower(u.Email) != email }
	return slices.DeleteFunc(candidates, isOther), err
}

// Users lists users by name, which is the page's key.
func (s *Store) Users(ctx context.Context, p Page) ([]*User, error) {
	return list(ctx, s, scanUser, selectUser+` WHERE name > $1 AND search LIKE $2 ESCAPE '\' ORDER BY name LIMIT $3`,
		p.After, p.pattern(), p.limit())
}

// UpdateUser applies edit atomically. Disabling a user or changing the password signs their
// browsers out, and removes their password link. It returns ErrExists if a new name is taken.
func (s *Store) UpdateUser(ctx context.Context, id string, edit func(*User)) error {
	_, err := s.updateUserIf(ctx, id, func(_ *conn, u *User) error {
		edit(u)
		return nil
	})
	return err
}

// updateUserIf is UpdateUser for an edit that can refuse, and then changes nothing. It returns the changed user.
func (s *Store) updateUserIf(ctx context.Context, id string, edit func(*conn, *User) error) (u *User, err error) {
	err = s.change(ctx, func(c *conn) (err error) {
		u, err = queryOne(c, scanUser, selectUser+` WHERE id = $1`+c.forUpdate, id)
		if err != nil {
			return err
		}
		oldHash := u.PasswordHash
		if err := edit(c, u); err != nil {
			return err
		}
		passwordChanged := u.PasswordHash != oldHash
		if passwordChanged {
			u.PasswordID = rand.Text()
		}
		if u.Disabled || passwordChanged {
			u.PasswordLink = nil
			if err := c.exec(`DELETE FROM sessions WHERE user_id = $1`, id); err != nil {
				return err
			}
		}
		return c.execOr(ErrExists, `UPDATE users SET search = $2, doc = $3, name = $4 WHERE id = $1
			AND NOT EXISTS (SELECT 1 FROM users WHERE name = $4 AND id <> $1)`, id, u.search(), doc{u}, u.Name)
	})
	if err != nil {
		return nil, err
	}
	return u, nil
}

// DeleteUser removes a user with their sessions, codes and grants.
func (s *Store) DeleteUser(ctx context.Context, id string) error {
	return s.change(ctx, func(c *conn) error {
		return c.execOr(ErrNotFound, `DELETE FROM users WHERE id = $1`, id)
	})
}

// firstUserSetting records that AddFirstUser has done its work.
const firstUserSetting = "first_user"

// AddFirstUser adds the user that create returns, once in the life of the
// database: a first user who was deleted does not come back.
func (s *Store) AddFirstUser(ctx context.Context, create func() (*User, error)) (added bool, err error) {
	_, err = s.Setting(ctx, firstUserSetting)
	if !errors.Is(err, ErrNotFound) {
		return false, err // nil if there has been a first user
	}
	u, err := create()
	if err != nil {
		return false, err
	}
	err = s.engine.write(ctx, func(c *conn) error {
		err := initSetting(c, firstUserSetting, u.Name)
		if errors.Is(err, ErrExists) {
			return nil // another process was first
		}
		if err != nil {
			return err
		}
		err = insertUser(c, u)
		if errors.Is(err, ErrExists) {
			return nil // somebody has that name already; the setting is committed all the same
		}
		added = err == nil
		return err
	})
	if err != nil {
		return false, err
	}
	return added, nil
}
