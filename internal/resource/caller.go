package resource

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/usher-mcp/usher/internal/policy"
)

var (
	// ErrInvalidToken marks an error as the token's fault, which is answered with
	// 401. The error's text goes to the caller. Any other error is answered with
	// 503, so that an outage signs nobody out.
	ErrInvalidToken = errors.New("invalid token")
	// ErrExpired is the ErrInvalidToken of a request in flight whose time has run out. Nobody has revoked anything.
	ErrExpired = fmt.Errorf("%w: it has expired", ErrInvalidToken)
	// ErrNoToken is the refusal of a request with no token, which is how every client begins.
	ErrNoToken = errors.New("this server needs an access token; sign in with an MCP client that supports OAuth")
)

// Caller is who stands behind a verified token. It is read-only: requests with
// the same token share one.
type Caller struct {
	policy.Who
	Subject   string // stable and unique at the issuer
	Name      string // to show; may be empty
	ClientID  string
	App       string   // what a self-registered client was at consent, which it keeps when it registers again
	Scopes    []string // those that hold on this resource
	MaxScopes []string // the most that the client can be given; empty if there is no limit
	GrantID   string   // the login that the token belongs to, if the issuer says
	DPoPKey   string   // the thumbprint of the key that the token is bound to, if it is
	Expires   time.Time

	// Known only of Usher's own tokens, at the gateway.
	SignedBy  string    // the id of the key
	GrantEnds time.Time // unless it is refreshed; zero for a machine's
}

// StableClientID names the client for the ownership of sessions and processes. The Go SDK
// registers anew for each step-up, and then goes on with its session.
func (c *Caller) StableClientID() string { return cmp.Or(c.App, c.ClientID) }

type callerKey struct{}

// WithCaller returns a context in which CallerFrom finds c.
func WithCaller(ctx context.Context, c *Caller) context.Context {
	return context.WithValue(ctx, callerKey{}, c)
}

// CallerFrom returns the caller that WithCaller recorded, or nil.
func CallerFrom(ctx context.Context) *Caller {
	c, _ := ctx.Value(callerKey{}).(*Caller)
	return c
}

// Owner is whom a session, a task or a process belongs to.
type Owner struct {
	User   string // the subject of the token
	Client string // tells that user's clients apart
}
