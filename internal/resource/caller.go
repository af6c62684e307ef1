package resource

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/usher-mcp/usher/internal/policy"
)

// Caller is who stands behind a verified token. It is read-only: requests with the same token share one.
type Caller struct {
	policy.Who
	Subject   string // stable and unique at the issuer
	Name      string // to show; may be empty
	ClientID  string
	App       string   // see StableClientID
	Scopes    []string // the token's scopes on this resource
	MaxScopes []string // the most that the client can be given; empty if there is no limit
	GrantID   string   // the grant that the token belongs to, if the issuer says
	DPoPKey   string   // the thumbprint of the key that the token is bound to, if it is
	Expires   time.Time

	// Known only of Usher's own tokens, at the gateway.
	SignedBy  string    // the id of the key; empty for a personal token
	GrantEnds time.Time // unless it is refreshed; zero for a machine's
	Personal  bool      // it is a personal token, which can never get more scopes
	ReadOnly  bool      // its user chose read-only, so its scopes cover no tool that is not marked so

	// Known only at a merge: the resources of the members that the client may use and the user has not left out.
	Members        []string
	MembersToAllow []string // those of Members that need a new consent first

	Via *Via // set at a member that is reached through a merge
}

// Via is the merge through which a caller reaches one of its members.
type Via struct {
	Resource string
	Caller   *Caller // as the merge knows it
}

// StableClientID names the client in a way that outlasts its registration. The Go SDK registers anew for each
// step-up, and then goes on with its session. So App is what a self-registered client was at consent.
// A personal token has an App of its own, and so shares nothing with another token.
func (c *Caller) StableClientID() string { return cmp.Or(c.App, c.ClientID) }

// DependsOnReadOnlyMarks reports whether what c's token covers depends on which tools are marked as read-only.
func (c *Caller) DependsOnReadOnlyMarks() bool {
	return c.ReadOnly || slices.Contains(c.Scopes, policy.ReadTools)
}

// Owner is one user with one client. Sessions, tasks and processes each belong to an Owner.
type Owner struct {
	User   string // the subject of the token
	Client string // tells that user's clients apart
}

// Owner returns whom the things belong to that c's requests create.
func (c *Caller) Owner() Owner { return Owner{User: c.Subject, Client: c.StableClientID()} }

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
