package names

import (
	"strings"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/oauth"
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
		user.Declared = oauth.HidePersonalTokens(u.FullName)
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
	if !u.HasAlias() {
		return ""
	}
	return strings.TrimSpace(u.Email + " " + Quote(u.Declared, true))
}

// String names u in a line of text, as in alice or kim@example.com "Kim Lee" (corp:7c9e6679…).
func (u User) String() string {
	if !u.HasAlias() {
		return u.Name
	}
	return u.Alias() + " (" + u.ShortName() + ")"
}

// Brief is String without the rest, if u has an address. It suits a list of several users.
func (u User) Brief() string {
	if u.HasAlias() && u.Email != "" {
		return u.Email + " (" + u.Provider + ")"
	}
	return u.String()
}

// Aliases are the fields that JSON has beside the stored name of a provider's user.
type Aliases struct {
	UserEmail        string `json:"user_email,omitempty"`
	UserDeclaredName string `json:"user_declared_name,omitempty"`
}

// Aliases returns the fields for u. A local user has none.
func (u User) Aliases() Aliases {
	if !u.HasAlias() {
		return Aliases{}
	}
	return Aliases{UserEmail: u.Email, UserDeclaredName: u.Declared}
}

// AddTo returns e with the Aliases of u, who is its user.
func (u User) AddTo(e audit.Event) audit.Event {
	aliases := u.Aliases()
	e.UserEmail = aliases.UserEmail
	e.UserDeclaredName = aliases.UserDeclaredName
	return e
}

// InEvent returns the names that e has of its user.
func InEvent(e audit.Event) User {
	provider, _, _ := strings.Cut(e.User, ":")
	return User{Name: e.User, Provider: provider, Email: e.UserEmail, Declared: e.UserDeclaredName}
}
