package names

import (
	"strconv"
	"strings"

	"github.com/usher-mcp/usher/internal/store"
)

// User is what a user is called.
type User struct {
	Name     string // the stored name, which rules, events and commands use
	Provider string // empty for a local user
	Email    string // verified
	Declared string // what the provider calls the user, who may have chosen that
	Exists   bool   // the user is in the store
}

// OfUser returns the names of u.
func OfUser(u *store.User) User {
	user := User{Name: u.Name, Provider: u.Provider, Email: u.Email, Exists: true}
	// A provider that knows no name gives the address or the subject in its place.
	if u.FullName != u.Email && u.FullName != u.Subject {
		user.Declared = u.FullName
	}
	return user
}

// HasAlias reports whether u is a provider's user with something more readable to show than the stored name.
func (u User) HasAlias() bool { return u.Provider != "" && (u.Email != "" || u.Declared != "") }

// ShortName returns the stored name with only the start of a long subject, as in corp:7c9e6679….
func (u User) ShortName() string {
	const shown = 8
	subject, hasPrefix := strings.CutPrefix(u.Name, u.Provider+":")
	letters := []rune(subject)
	if !hasPrefix || len(letters) <= 2*shown {
		return u.Name
	}
	return u.Provider + ":" + string(letters[:shown]) + ellipsis
}

// Alias returns the address and the declared name, as in kim@example.com "Kim Lee". It is empty without HasAlias.
func (u User) Alias() string {
	switch {
	case !u.HasAlias():
		return ""
	case u.Declared == "":
		return u.Email
	}
	return strings.TrimSpace(u.Email + " " + strconv.Quote(u.Declared))
}

// String names u in a line of text, as in alice or kim@example.com "Kim Lee" (corp:7c9e6679…).
func (u User) String() string {
	if !u.HasAlias() {
		return u.Name
	}
	return u.Alias() + " (" + u.ShortName() + ")"
}
