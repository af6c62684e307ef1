package backend

import (
	"context"
	"errors"
	"net/http"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/policy"
)

// Members is how a merge reaches its members for one caller. It is safe for concurrent use, and stays usable after
// its request has ended. It goes by the settings and the caller's rights as they are when it is asked.
type Members interface {
	// All returns the members that admit the caller, in the order of the settings. Do not change the result.
	All() []Member
	// Find returns the one of All that has what the merge calls name, or nil, and its own name for that.
	// It looks at no other member's rules.
	Find(kind policy.Kind, name string) (_ Member, own string)
	// Reserve takes memory of the caller's account, for what the merge holds beyond a buffer of fixed size.
	// Up to 16 KiB count as nothing.
	Reserve(size int) (release func(), ok bool)
}

// Member is one server of a merge, as one caller may use it. All names and URIs here are the member's own.
type Member interface {
	// Names has the prefix, and turns names and URIs into the merge's and back.
	Names() *policy.Member
	// Info is that of the member's Backend.
	Info() Info
	// NeedsConsent reports whether the caller's consent is older than the member's user_auth or forward_token.
	// Such a member has only the tool ConsentTool, and Send refuses every request.
	NeedsConsent() bool

	// Send takes a request through every step that it would take at the member's own URL, and returns what a client
	// would get there, refusals included. The caller closes the body. A reply that is whole and small has a
	// ContentLength. An error means that there is no reply: it is a *ScopeError, a refusal by the merge's own rules,
	// ErrAccountBusy, or else says that ctx or the caller's access has ended.
	Send(ctx context.Context, r *MemberRequest) (*http.Response, error)

	// Shows returns the test of whether the caller may see an item of a list, by the member's rules and the merge's.
	Shows(ctx context.Context, list *mcpwire.List) (func(name string) bool, error)
	// Listed returns a list as Usher's own listing has found it, unfiltered. It is for a member that starts processes,
	// and starts none for the caller once the list is known. Until then it waits, for as long as ctx lasts.
	Listed(ctx context.Context, list *mcpwire.List) (items [][]byte, _ error)
	// Instructions returns those that Usher's own listing has found, or "".
	// It waits for a first listing while ctx lasts.
	Instructions(ctx context.Context) string
	// Definition returns a tool's entry in the catalog, or nil.
	Definition(ctx context.Context, tool string) []byte
	// Version differs whenever Usher knows that the caller's lists may have changed: with the member's catalog, the
	// settings and the caller's link. It is cheap enough to be asked each second for each stream.
	Version(ctx context.Context) string
	// Link returns the id of the caller's link at a member with user_auth, or "" unless it is known to work.
	Link(ctx context.Context) string
}

// ConsentTool is the one tool of a member that NeedsConsent. The gateway answers its call with a step-up challenge.
// Once the user has consented, that call reaches the merge, which answers it.
const ConsentTool = "usher_allow_access"

// MemberRequest is a request as a client would send it to a member's own URL. The gateway adds who is calling, and
// the client's other headers and its query, of which the member gets what its own settings pass on.
type MemberRequest struct {
	Method   string
	Endpoint string      // what a stream of HTTP+SSE has announced; empty for the member's usual address
	Header   http.Header // Accept, Last-Event-ID, and those of MCP; Send adds to this map
	Body     []byte

	// IsClients says that it is the one request which carries on the client's. Any other counts as one more open
	// request of the account's. Its reply must be read and closed by one goroutine.
	IsClients bool
	// Admission is the gateway's. Sending the same MemberRequest again, in another session after the member has said
	// that it did not run, takes no second approval and does not count twice against a limit.
	Admission any
}

// HeaderNotSent is set on a reply of Member.Send if Usher has refused the request, and the backend has not got it.
const HeaderNotSent = "Usher-Not-Sent"

// ScopeError says that a member wants a scope which the caller's token lacks. If Backend.Send returns it,
// the gateway challenges the client to step up.
type ScopeError struct {
	Scope string // as the merge names it
}

func (e *ScopeError) Error() string { return "the token lacks the scope " + e.Scope }

// ErrAccountBusy says that the caller's account holds too much already, whatever the member would say.
// An error that wraps it also wraps the *oauth.Error for the client.
var ErrAccountBusy = errors.New("the account is at one of its limits")

// ErrNotAdmitted is Member.Send's error for what the merge's own rules refuse, or once the member no longer admits
// the caller.
var ErrNotAdmitted = errors.New("the merge does not let this caller use that")

// NoAnswer begins the message of the JSON-RPC error with which a command's calls fail when its process ends.
const NoAnswer = "The MCP server's process gave no answer: "
