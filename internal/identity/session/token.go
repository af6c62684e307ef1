package session

import (
	"net/http"
	"strings"
	"time"
)

// NewTokenPath is the page that makes a personal token. A token outlasts any session,
// so a browser that somebody has left signed in must not be enough to make one.
const NewTokenPath = "/account/tokens/new"

// tokenPrefix begins the cookie of a sign-in for NewTokenPath, as adminPrefix does. It counts for nothing in /admin.
const tokenPrefix = "token."

// NextIsNewToken reports whether the page that waits for r's sign-in is NewTokenPath.
// A provider must then be told to ask the user again, because SignIn marks the session as one in which it has.
func NextIsNewToken(r *http.Request) bool { return strings.HasPrefix(Next(r), NewTokenPath) }

// WasAskedWithin reports whether u has shown their credentials within the last d. An ordinary sign-in at a
// provider does not count, for the reason that SignedInRecently gives.
func (u *User) WasAskedWithin(d time.Duration) bool {
	wasAsked := u.Provider == "" || u.ForAdmin || u.forToken
	return wasAsked && time.Since(u.Since) < d
}
