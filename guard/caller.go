package guard

import (
	"context"
	"errors"
	"time"
)

// ErrInvalidToken marks an error as the token's fault, which is answered with
// 401. The error's text goes to the caller. Any other error is answered with
// 503, so that an outage signs nobody out.
var ErrInvalidToken = errors.New("invalid token")

// Caller is who stands behind a verified token. Treat it as read-only:
// requests with the same token may share one.
type Caller struct {
	Subject  string // stable and unique at the issuer
	User     string // a name to show; empty if the issuer gives none
	Email    string // only ever a verified address
	Groups   []string
	ClientID string
	Scopes   []string // those that hold on this resource
	Machine  bool     // a program acts for itself, not for a person
	GrantID  string   // the login that the token belongs to, if the issuer says
	Expires  time.Time
}

type callerKey struct{}

// CallerFrom returns the caller of a request that has passed Protect, or nil.
func CallerFrom(ctx context.Context) *Caller {
	c, _ := ctx.Value(callerKey{}).(*Caller)
	return c
}
