package session

import (
	"net/http"
	"strings"
	"time"
)

const (
	// adminTTL is how long /admin accepts a sign-in that was made for it.
	adminTTL = 2 * time.Hour
	// adminGrace is how long /admin accepts any other sign-in with a password.
	adminGrace = 5 * time.Minute
)

// adminPrefix begins the cookie of a sign-in for /admin. The stored hash covers it, so a browser cannot add it.
const adminPrefix = "admin."

// NextIsAdmin reports whether the page that waits for r's sign-in is part of /admin.
func NextIsAdmin(r *http.Request) bool { return strings.HasPrefix(Next(r), "/admin") }

// SignedInRecently reports whether /admin still accepts u's sign-in. It says nothing of u's rights.
// An ordinary sign-in at a provider is never accepted: the provider may have relied
// on an old session of its own, and asked the user nothing.
func (u *User) SignedInRecently() bool {
	age := time.Since(u.Since)
	if u.ForAdmin {
		return age < adminTTL
	}
	return u.Provider == "" && age < adminGrace
}
