package gateway

import (
	"net/http"
	"strings"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/oauth"
)

// outgoing is a client's request as the backend gets it, with what its handles have told about it.
type outgoing struct {
	backend.Request

	inSession bool     // it belongs to a session of the caller's
	replays   bool     // the backend keeps that session's events, so its requests travel under aliases
	resumes   bool     // it asks for the rest of a stream that was the caller's alone
	tasks     []string // the caller's tasks that it names, by the backend's ids
	alias     []byte   // the id under which the backend knows it, unless that is the client's

	eventScope string // keeps the event ids of a session that Usher has opened apart from those of the one before

	takesLinks bool          // its client has declared URL elicitation at initialize
	retry      linkRetry     // what it says about a link that its client was handed
	approved   *approvedCall // nil unless it runs by an approval
}

// takesLinksPrefix begins the handle of a session whose client has declared URL elicitation. No tag begins so.
// It is outside the seal, since it says only what the client is free to say of itself.
const takesLinksPrefix = "u~"

// errNoSessionToEnd keeps from a backend without sessions a request that it would not have got but for Usher.
var errNoSessionToEnd = oauth.Errorf(oauth.InvalidRequest, "this session holds nothing, and need not be ended").
	WithStatus(http.StatusMethodNotAllowed)

// plainJSON is a header value that every request shares. Nothing may change it.
var plainJSON = []string{mcpwire.TypeJSON}

// isForwarded reports whether a client's header reaches every backend. The list is of those that do, because
// frameworks trust too many headers, in too many spellings, to list those that must not.
func isForwarded(name string) bool {
	switch name {
	case "Accept", "Accept-Language", "User-Agent", mcpwire.HeaderVersion, "Traceparent", "Tracestate", "Baggage":
		return true
	}
	return mcpwire.MirrorsBody(name)
}

// prepareOutgoing fills in x.out, but for its body and its credentials.
func (x *exchange) prepareOutgoing() error {
	header := http.Header{}
	x.out.Request = backend.Request{Caller: x.Caller, Method: x.HTTP.Method, Header: header, Revocations: x.server}
	for name, values := range x.HTTP.Header {
		if isForwarded(name) {
			header[name] = values
		} else if err := x.passHeader(name, values); err != nil {
			return err
		}
	}
	if x.HTTP.Method == http.MethodPost {
		header["Content-Type"] = plainJSON
	}
	if err := x.passQuery(); err != nil {
		return err
	}
	if err := x.openSession(); err != nil {
		return err
	}
	x.openLastEventID()
	return x.openEndpoint()
}

// openSession gives the backend its own id for the session that the request names.
func (x *exchange) openSession() error {
	sealed := x.HTTP.Header.Get(mcpwire.HeaderSession)
	if sealed == "" {
		return nil
	}
	sealed, x.out.takesLinks = strings.CutPrefix(sealed, takesLinksPrefix)
	if encrypted, ok := strings.CutPrefix(sealed, clientSessionPrefix); ok {
		return x.openClientSession(encrypted)
	}
	id, ok := x.server.handles.open(x.Caller, forSession, sealed)
	if !ok {
		id, ok = x.server.handles.open(x.Caller, forReplayingSession, sealed)
		x.out.replays = ok
	}
	if !ok {
		return x.checkNoSession(sealed)
	}
	x.out.Header.Set(mcpwire.HeaderSession, id)
	x.out.inSession = true
	return nil
}

// checkNoSession accepts the handle that noteLinkCapability gives out where the backend opens no session.
func (x *exchange) checkNoSession(sealed string) error {
	if _, ok := x.server.handles.open(x.Caller, forNoSession, sealed); !ok {
		return backend.ErrNoSession
	}
	if x.HTTP.Method == http.MethodDelete {
		return errNoSessionToEnd
	}
	return nil
}

// sealSession is the inverse of openSession.
func (x *exchange) sealSession(id string) string {
	purpose := forSession
	if x.out.replays {
		purpose = forReplayingSession
	}
	sealed := x.server.handles.seal(x.Caller, purpose, id)
	if x.out.takesLinks {
		return takesLinksPrefix + sealed
	}
	return sealed
}
