package gateway

import (
	"context"
	"errors"
	"net/http"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/support/limit"
)

// exchange is one client's request and its reply. It is the gateway's resource.Steps.
type exchange struct {
	resource.Request
	server *server
	record callRecord

	toolsGeneration int64 // of the catalog, from before the latest decision

	link *linkUse  // nil unless the server has user_auth
	via  *mergeUse // nil unless the request has come through a merge

	// Set by ReadBody.
	slots      *limit.Shares // in which it counts as open; nil until it does
	bodyMemory memory
	out        outgoing

	// Set by Register.
	ctx       context.Context // ends when the request is ended from outside
	inFlight  inFlightRequest
	unprotect func() // lets its connection be closed to make room for others

	// Set by Send.
	reply    replyEditor
	sent     bool
	holdsID  bool // its id has been claimed in the backend's requestIDs
	answered bool // the backend's reply has been read to its end
}

func (s *server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if s.isMerge() {
		s.serveMerge(w, r)
		return
	}
	x := &exchange{Request: resource.Request{Writer: w, HTTP: r}}
	x.beginAt(s)
	defer x.releaseCapacity()
	if err := s.protected.Serve(&x.Request, x); err != nil {
		x.refuse(err)
	}
}

// beginAt makes x a request to s, which is no merge.
func (x *exchange) beginAt(s *server) {
	x.server = s
	x.toolsGeneration = s.backend.tools.watcher.Generation()
	if s.config.UserAuth.IsSet() {
		x.link = new(linkUse)
	}
}

// refuse writes every error of the gateway's own, and logs those that have a cause.
func (x *exchange) refuse(err error) {
	if busy, ok := errors.AsType[busyError](err); ok {
		x.refuseBusy(busy)
		return
	}
	x.auditRefusal(err)
	refusal := oauth.AsError(err)
	if refusal.Status == http.StatusRequestEntityTooLarge {
		x.refuseTooLarge(refusal)
		return
	}
	s := x.server
	ctx := x.HTTP.Context()
	switch {
	case !resource.IsOutage(err) || ctx.Err() != nil:
	case x.via != nil: // a merge keeps asking a member that is down, for each user
		s.noteOutage(ctx, err)
	default:
		s.log.ErrorContext(ctx, "cannot forward", "server", s.name, "error", refusal.Cause)
	}
	s.protected.Refuse(x.Writer, x.HTTP, err)
}

// Register implements resource.Steps.
func (x *exchange) Register() error {
	s := x.server
	ctx, cancel := context.WithCancelCause(x.HTTP.Context())
	x.ctx = ctx
	x.inFlight = inFlightRequest{
		server:      s,
		caller:      x.Caller,
		cancel:      cancel,
		listens:     x.HTTP.Method == http.MethodGet || x.Call.Method == mcpwire.MethodListen,
		replyMemory: memory{shares: s.capacity.replyBytes, account: x.Caller.Subject},
	}
	if err := s.inFlight.add(&x.inFlight); err != nil {
		cancel(nil)
		return err
	}
	x.unprotect = limit.Protect(x.HTTP.Context())
	return nil
}

// Finish implements resource.Steps.
func (x *exchange) Finish() {
	if x.holdsID {
		x.server.backend.requestIDs.release(x.Call.ID, x.answered)
	}
	x.cancelIfRevoked()
	x.inFlight.replyMemory.release()
	x.server.inFlight.remove(&x.inFlight)
	x.inFlight.cancel(nil)
	x.unprotect()
}
