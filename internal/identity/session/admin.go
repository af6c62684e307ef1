package session

import (
	"net/http"
	"strings"
	"time"
)

// How long a sign-in opens /admin: one that was made for it, and any other with a password.
const (
	adminTTL   = 2 * time.Hour
	adminGrace = 5 * time.Minute
)

// adminMark begins the cookie of a sign-in for /admin. The stored hash covers it, so a browser cannot add it.
const adminMark = "admin."

// NextIsAdmin reports whether the page that waits for r's sign-in is part of /admin.
func NextIsAdmin(r *http.Request) bool { return strings.HasPrefix(Next(r), "/admin") }

// SignedInRecently reports whether p's sign-in still opens /admin. It says nothing of p's rights.
// A provider's ordinary sign-in never does: it may have come from an old session there, without a question.
func (p *User) SignedInRecently() bool {
	age := time.Since(p.Since)
	return p.Provider == "" && age < adminGrace || p.ForAdmin && age < adminTTL
}
