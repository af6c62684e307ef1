// Package backend says what the gateway needs of an MCP server, however that server is reached.
// Each kind of backend is a package beneath this one: httpbackend, stdio, demo and merge.
//
// To add a kind:
//
//  1. Implement Backend in a new package here. One that runs inside Usher can embed InProcess.
//  2. Add a case to openBackend, in the gateway's backends.go.
//  3. Give it a setting in config.Server, and compare that in SameBackend. A secret needs the tag config:"secret".
//  4. In config/check_servers.go, count it in countKinds, and refuse the other kinds' settings for it in
//     checkBehindGateway. Choose its default for client_roots in fillGatewayDefaults.
//  5. Name it in the two errors that list the kinds, in config/check_servers.go and config/check_serve.go.
//  6. Clear it in overrideServer, in config/overrides.go, so that a flag can take its place.
//  7. Describe it in docs/configuration.md, and test it through the binary in e2e/gateway.
//
// A backend decides nothing about permissions. It gets only requests that may pass, and the gateway filters
// its replies.
package backend

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"strings"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/resource"
)

// Backend is one MCP server, which answers as the Streamable HTTP transport does. It is safe for concurrent use.
type Backend interface {
	// Info always returns the same.
	Info() Info
	// Send returns the server's reply as soon as its header is known. The caller closes the body.
	// It never sends a request twice that the server may have acted on. An error is a BadGateway, or ErrBusy.
	// For a request with a Credential it may also be ErrUnauthorized or a *ForbiddenError.
	Send(ctx context.Context, r *Request) (*http.Response, error)
	// ResolveEndpoint returns the address that a stream of the HTTP+SSE transport has announced, if that is the
	// server's own.
	ResolveEndpoint(reference string) (*url.URL, error)
	// Retire says that a reload has replaced the backend. Requests in flight may finish, and Close follows them.
	Retire()
	// Close releases connections and processes.
	Close()
}

// Info is what the gateway must know about a Backend.
type Info struct {
	// Address is the server's URL without its query, and the audience of its assertions. It may hold a secret.
	Address string
	// Name is Address for logs and messages, with ${NAME} in the place of a secret.
	Name string

	// SeparatesOwners says that no two owners reach the same instance of the server, and that an instance ends
	// with its owner's access. The gateway then need not keep their request ids apart, nor cancel their calls.
	SeparatesOwners bool
	// StartsProcesses says that a request may have to wait for a program to start, or even to be downloaded.
	// The gateway then waits longer for a handshake, and lists the tools less often.
	StartsProcesses bool
}

// Request is what a Backend is sent. It never holds the client's token.
type Request struct {
	Caller   *resource.Caller
	Method   string
	Endpoint *url.URL   // from ResolveEndpoint; nil for the server's usual address
	Query    url.Values // the client's parameters that pass_query names
	Header   http.Header
	Identity HeaderLines // say who is calling
	Body     []byte

	// Credential is the caller's own token or key, for a server with user_auth. It is nil for any other.
	Credential *Credential

	// These are set for a merge. Call is Body as the gateway has read it, and is empty for a request without one.
	Members Members
	Call    *mcpwire.Call
	Passed  string // a digest of the headers and parameters that any member takes; empty if the request has none
	// Cancel ends the context of Send, which spares each call one of its own. The caller ends it after the reply.
	Cancel context.CancelCauseFunc

	// Revocations is for work that outlasts the request. It is nil for Usher's own requests.
	Revocations Revocations
	// Listing is set while Usher lists the tools, and is closed when it has finished. Such a request gives way to
	// users: where they need the room, Send returns ErrBusy.
	Listing <-chan struct{}
}

// Credential is one user's own token or key. A Backend's settings say where it goes.
type Credential struct {
	Value  string
	LinkID string // differs once the user has linked again
	// IsWithdrawn reports whether the user has unlinked or linked again since.
	// It is for work that outlasts the request.
	IsWithdrawn func(context.Context) bool
}

// WithQuery returns a copy of address with r's Query, or address itself if there is nothing to add.
// A parameter that address has already stays as it is, and alone.
func (r *Request) WithQuery(address *url.URL) *url.URL {
	if len(r.Query) == 0 {
		return address
	}
	own := address.Query()
	added := maps.Clone(r.Query)
	maps.DeleteFunc(added, func(name string, _ []string) bool { return own.Has(name) })
	whole := *address
	whole.RawQuery = strings.Trim(address.RawQuery+"&"+added.Encode(), "&")
	return &whole
}

// Revocations tells whether somebody has taken a caller's access away.
type Revocations interface {
	IsRevoked(ctx context.Context, caller *resource.Caller) bool
}

// HeaderLines is HTTP header lines that have been checked, each after a CRLF. They are the same for many
// requests, and in this form they need not be checked and written anew for each.
type HeaderLines string

// AddTo sets each of the lines in h.
func (lines HeaderLines) AddTo(h http.Header) {
	for line := range strings.SplitSeq(string(lines), "\r\n") {
		if name, value, ok := strings.Cut(line, ": "); ok {
			h[name] = []string{value}
		}
	}
}

// ErrNoSession tells a client to start a new session. It also answers a session of somebody else's.
var ErrNoSession = oauth.Errorf(oauth.InvalidRequest, "no such session; initialize again").
	WithStatus(http.StatusNotFound)

// ErrBusy is the answer to a request with a Listing that would be in a user's way.
var ErrBusy = errors.New("every process is in use")

// ErrUnauthorized means that the server has answered 401 to a Credential, and so has not acted on the request.
var ErrUnauthorized = errors.New("the server does not accept the user's credential")

// ForbiddenError means that the server has answered 403 to a Credential.
type ForbiddenError struct {
	LacksScope bool     // the answer was insufficient_scope
	Scopes     []string // those that it asked for, as it wrote them
}

func (e *ForbiddenError) Error() string {
	if e.LacksScope {
		return "the server wants a scope that the user's link lacks"
	}
	return "the server has refused the request for the user's account"
}

// BadGateway returns an error that tells the log what went wrong, and the client nothing about the backend.
func BadGateway(format string, args ...any) error {
	return &oauth.Error{
		Code:        oauth.TemporarilyUnavailable,
		Description: "the MCP server behind this address did not answer properly; the operator's log says why",
		Status:      http.StatusBadGateway,
		Cause:       fmt.Errorf(format, args...),
	}
}
