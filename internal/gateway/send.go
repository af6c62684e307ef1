package gateway

import (
	"context"
	"errors"
	"io"
	"maps"
	"net/http"
	"time"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
)

// Send implements resource.Steps.
func (x *exchange) Send() error {
	if x.link != nil {
		return x.sendWithLink()
	}
	return x.forward()
}

// forward audits a call before that can run, and then its outcome.
// A call that got no credentials has not come this far, and does not count as a call.
func (x *exchange) forward() error {
	x.auditAllowed()
	defer x.auditEnd()
	reply, err := x.askBackend() //nolint:bodyclose // passReply does
	if reply == nil {
		return err
	}
	return x.passReply(reply)
}

// askBackend returns no reply beside an error, or if it has answered the client itself.
func (x *exchange) askBackend() (*http.Response, error) {
	if x.ctx.Err() != nil { // it was ended while it waited for its credentials
		return nil, context.Cause(x.ctx)
	}
	if x.isWithheld() {
		x.Writer.WriteHeader(http.StatusAccepted)
		return nil, nil
	}
	x.prepareToSend()
	reply, err := x.sendToBackend()
	if err != nil {
		return nil, x.fail(err)
	}
	return reply, nil
}

// passReply passes on what the caller may see of reply, and closes it.
func (x *exchange) passReply(reply *http.Response) error {
	defer func() { _ = reply.Body.Close() }()
	isStream := isReadableStream(reply)
	x.prepareToEdit(reply, isStream)
	if !isStream && isSmall(reply) {
		return x.passSmallReply(reply)
	}
	return x.passArrivingReply(reply, isStream)
}

func (x *exchange) prepareToEdit(reply *http.Response, isStream bool) {
	x.watchReply(reply, isStream)
	x.reply = x.newReplyEditor(reply.StatusCode, isStream)
}

// isReadableStream is false for a stream in an encoding that cannot be read. That is passed on like any other body,
// without comments to keep it alive.
func isReadableStream(reply *http.Response) bool {
	return mcpwire.IsEventStream(reply.Header) && !isEncoded(reply)
}

func isSmall(reply *http.Response) bool {
	return 0 <= reply.ContentLength && reply.ContentLength <= bufferSize
}

func (x *exchange) prepareToSend() {
	b := x.server.backend
	if x.Call.IsRequest() && !b.info.SeparatesOwners {
		x.claimRequestID()
	}
	x.inFlight.awaitsQuickReply.Store(hasQuickReply(x.Call.Method) && !b.info.StartsProcesses)

	x.out.Body = x.Body
	x.sent = true
	x.noteSending()
}

// isWithheld reports whether the call is a notification that is accepted, but is not for the backend.
func (x *exchange) isWithheld() bool {
	switch x.Call.Method {
	case mcpwire.MethodRootsChanged:
		return !x.server.config.ClientRoots
	case mcpwire.MethodTaskStatus: // without a session, it could pass for news of another client's task
		return !x.out.inSession
	}
	return false
}

// passSmallReply passes on the usual reply. It reads all of it before it writes any,
// because a client whose connection breaks before any reply may send its call again.
func (x *exchange) passSmallReply(reply *http.Response) error {
	buffer, _ := buffers.Get().(*[bufferSize]byte)
	defer buffers.Put(buffer)
	body := buffer[:reply.ContentLength]
	if err := x.readWhole(reply, body); err != nil {
		return err
	}
	if x.out.alias != nil {
		body = restoreID(nil, body, x.out.alias, x.Call.ID)
	}
	x.noteNewSession(reply, false)
	body, err := x.reply.editSmall(reply, body)
	if err != nil {
		return x.fail(err)
	}
	if x.link != nil {
		body = x.link.sender.masker().JSON(body)
	}
	x.beginReply(reply)
	x.answered = true
	relayWhole(x.Writer, reply.StatusCode, body)
	return nil
}

// readWhole reads reply into body, which has its length.
func (x *exchange) readWhole(reply *http.Response, body []byte) error {
	if _, err := io.ReadFull(reply.Body, body); err != nil {
		return x.fail(backend.BadGateway("the reply of %s broke off: %w", x.server.backend.info.Name, err))
	}
	return nil
}

// passArrivingReply passes on a stream of events, or a body that is large or of unknown size.
func (x *exchange) passArrivingReply(reply *http.Response, isStream bool) error {
	if err := x.editArrivingReply(reply, isStream); err != nil {
		return x.fail(err)
	}
	return x.relayArrivingReply(reply, isStream)
}

// relayArrivingReply passes on a reply that needs no more editing.
func (x *exchange) relayArrivingReply(reply *http.Response, isStream bool) error {
	x.beginReply(reply)
	err := relay(x.Writer, reply, isStream)
	if err == nil {
		x.answered = true
		return nil
	}

	backendFailed := x.noteBrokenReply(err)
	if isStream && !backendFailed {
		if errors.Is(context.Cause(x.ctx), errLinkWithdrawn) {
			x.endStream(flusher{x.Writer})
		}
		return nil // clients drop an unfinished event, and reconnect
	}
	panic(http.ErrAbortHandler) // breaks the connection, so that half a reply does not pass for a whole one
}

// noteBrokenReply records why a reply has not been passed on to its end, and logs that if the backend is to blame.
func (x *exchange) noteBrokenReply(err error) (backendFailed bool) {
	x.record.failure = err
	backendFailed = x.ctx.Err() == nil && !errors.Is(err, errClientGone)
	if backendFailed {
		x.server.log.WarnContext(x.ctx, "the backend's reply broke off", "server", x.server.name, "error", err)
	}
	return backendFailed
}

// editArrivingReply replaces the Body of reply with what the client gets.
func (x *exchange) editArrivingReply(reply *http.Response, isStream bool) error {
	if x.out.alias != nil {
		reply.Body = &unaliased{ReadCloser: reply.Body, alias: x.out.alias, id: x.Call.ID}
		reply.ContentLength = -1
	}
	x.noteNewSession(reply, isStream)
	if err := x.reply.editArriving(reply, isStream); err != nil {
		return err
	}
	if x.link != nil { // it comes last, since whoever chooses a key chooses what is replaced
		x.link.events, _ = reply.Body.(*editedEvents)
		readFrom(reply, x.link.sender.maskBody(x.ctx, reply.Body, isStream))
		reply.ContentLength = -1
	}
	return nil
}

// noteNewSession learns from the reply to initialize that it opens a session, and whether that one's events are kept.
func (x *exchange) noteNewSession(reply *http.Response, isStream bool) {
	if x.Call.Method != mcpwire.MethodInitialize || reply.Header.Get(mcpwire.HeaderSession) == "" {
		return
	}
	x.out.inSession = true
	if isStream && !x.out.replays {
		x.out.replays = mcpwire.HasEventID(peekFirstMessage(reply))
	}
}

// Header values that every reply shares. Nothing may change them.
var (
	cspSandbox = []string{"sandbox"}
	noSniff    = []string{"nosniff"}
	noStore    = []string{"no-store, no-transform"}
)

// passedHeaders are those of a backend's headers that reach the client as they are, besides Content-Type.
var passedHeaders = []string{"Content-Encoding", "Allow", "Retry-After", mcpwire.HeaderVersion}

// beginReply fills the reply's header from the backend's.
func (x *exchange) beginReply(reply *http.Response) {
	x.inFlight.awaitsQuickReply.Store(false)
	if x.via != nil {
		x.via.backendStatus = reply.StatusCode
	}
	from := reply.Header
	h := x.Writer.Header()
	for _, name := range passedHeaders {
		if values := from[name]; values != nil {
			h[name] = values
		}
	}
	h["Content-Type"] = from["Content-Type"] // when nil, this stops net/http from guessing one
	if x.link != nil {
		x.link.sender.maskHeader(h, passedHeaders...)
		x.link.sender.maskHeader(h, "Content-Type")
		x.noteSessionOfReply(reply)
	} else if id := from.Get(mcpwire.HeaderSession); id != "" {
		h.Set(mcpwire.HeaderSession, x.sealSession(id))
	}
	if x.via == nil { // a member's reply goes no further than the merge
		setSafeHeaders(h)
	}
}

// setSafeHeaders is needed because a reply comes from the origin where users sign in, and must not run script there.
func setSafeHeaders(h http.Header) {
	h["Content-Security-Policy"] = cspSandbox
	h["X-Content-Type-Options"] = noSniff
	h["Cache-Control"] = noStore
}

// fail gets ready to answer with an error, and returns the one to answer with. If the request has been
// ended from outside, that is the reason, and err only follows from it.
func (x *exchange) fail(err error) error {
	x.record.failure = err
	x.inFlight.awaitsQuickReply.Store(false)
	_ = http.NewResponseController(x.Writer).SetWriteDeadline(time.Now().Add(writeTimeout))
	if x.ctx.Err() != nil {
		return context.Cause(x.ctx)
	}
	return err
}

// cancelIfRevoked tells a backend to stop a call whose caller has lost access, or has withdrawn their link.
// That is needed only in a session, where a closed connection does not mean a cancellation.
func (x *exchange) cancelIfRevoked() {
	isRunning := x.sent && x.Call.IsRequest() && !x.answered
	cause := context.Cause(x.ctx)
	isRevoked := isRevocation(cause) || errors.Is(cause, errLinkWithdrawn)
	if !isRunning || !isRevoked || x.server.backend.info.SeparatesOwners {
		return
	}
	// A client of HTTP+SSE is answered on its stream, and the end of that stream ends the whole session.
	if !x.out.inSession || x.out.usesHTTPSSE() {
		return
	}
	notice := x.out.Request // with the credential that the call had
	notice.Body = mcpwire.Cancellation(x.idAtBackend()).Bytes()
	notice.Header = maps.Clone(x.out.Header)
	maps.DeleteFunc(notice.Header, func(name string, _ []string) bool { return mcpwire.MirrorsBody(name) })

	ctx, cancel := context.WithTimeout(context.WithoutCancel(x.ctx), recheckTimeout)
	defer cancel()
	reply, err := x.server.backend.Send(ctx, &notice)
	if err == nil {
		_ = reply.Body.Close()
	}
}
