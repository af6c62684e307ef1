package gateway

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/oauth"
)

// This file serves the stream on which a client listens to a server with user_auth, where Usher has something to say
// on it: that the lists have changed, because the user has linked. The backend's own stream follows on the same reply.
//
// Once a client has had such a stream it must always get one. The Go SDK gives up its whole session when it connects
// again and is refused, and also when five streams in a row have brought no new event id.

const (
	// announcementPrefix begins the id of Usher's own events. The link's id and a random part follow.
	announcementPrefix = "usher-linked."

	// A stream that waits looks at the link less often the longer it has waited.
	pauseDivisor = 100
	maxPause     = 5 * time.Second
	// outagePause is how long it leaves a backend alone that has failed.
	outagePause = 10 * time.Second
)

// errNoStream means that the backend works, and has nothing to announce.
var errNoStream = errors.New("the backend offers no stream")

// announcesLink reports whether Usher begins a GET's stream although there is a link, since the client may not
// know of that link yet.
func (x *exchange) announcesLink() bool {
	if x.HTTP.Method != http.MethodGet || x.out.resumes {
		return false
	}
	return x.link.session.isReopened() || strings.HasPrefix(x.lastEventID(), announcementPrefix)
}

// outlastsOutage reports whether the request is a session's stream, which waits for the end of this outage.
func (x *exchange) outlastsOutage(err error) bool {
	isSessionsStream := x.HTTP.Method == http.MethodGet && x.link.session != nil
	status := oauth.AsError(err).Status
	isOutage := status == http.StatusBadGateway || status == http.StatusServiceUnavailable
	return isSessionsStream && isOutage && x.ctx.Err() == nil
}

func (x *exchange) lastEventID() string { return x.HTTP.Header.Get(mcpwire.HeaderLastEventID) }

// beginOwnStream answers with a stream of events, which the caller must stop.
func (x *exchange) beginOwnStream() *keptAlive {
	x.inFlight.awaitsQuickReply.Store(false)
	h := x.Writer.Header()
	h.Set("Content-Type", mcpwire.TypeEventStream)
	h["X-Accel-Buffering"] = noBuffering
	setSafeHeaders(h)
	x.Writer.WriteHeader(http.StatusOK)
	out := flusher{x.Writer}
	_, _ = out.Write(nil) // a failure cancels the request's context
	return newKeptAlive(out)
}

// writeMessages writes an event for each message, with this id unless it is "".
func writeMessages(out io.Writer, eventID string, messages ...mcpwire.Message) {
	for _, m := range messages {
		line, _ := mcpwire.OneLine(m.Bytes())                            // Usher's own JSON
		_ = mcpwire.WriteEvent(out, mcpwire.EventMessage, eventID, line) // a failure cancels the request's context
	}
}

// subscription returns the changes that the client may be told of.
func (x *exchange) subscription() mcpwire.Subscription {
	if x.Call.Method == mcpwire.MethodListen {
		return mcpwire.SubscriptionOf(x.Call.ID, x.Body)
	}
	if session := x.link.session; session != nil && session.First.LinkID == "" {
		return mcpwire.Subscription{Lists: x.listsToDeclare()}
	}
	return mcpwire.Subscription{Lists: []*mcpwire.List{mcpwire.ToolList}}
}

// listenInPlace serves a GET or a subscription. problem is nil if the request has joined the backend.
func (x *exchange) listenInPlace(problem error) error {
	out := x.beginOwnStream()
	defer out.stop()
	if x.Call.Method == mcpwire.MethodListen {
		writeMessages(out, "", x.subscription().Acknowledgement())
	}
	known := x.linkKnownToClient()
	for {
		if problem == nil {
			known = x.announceUnlessKnown(out, known)
			problem = x.relayBackendStream(out)
		}
		switch {
		case needsUser(problem): // the client may now list Usher's own tool
			known = ""
		case errors.Is(problem, backend.ErrNoSession): // the client's next list gets the 404 that has it connect again
			known = x.announceUnlessKnown(out, known)
		}
		if problem == nil || !x.awaitCure(problem) {
			break
		}
		problem = x.fetchCredential(x.ctx)
		if problem == nil {
			problem = x.joinBackend()
		}
	}
	if problem != nil || x.ctx.Err() != nil {
		x.endStream(out)
	}
	return nil
}

// linkKnownToClient returns the id of the latest link whose lists the client is sure to have been told of, or "".
func (x *exchange) linkKnownToClient() string {
	if rest, ok := strings.CutPrefix(x.lastEventID(), announcementPrefix); ok {
		linkID, _, _ := strings.Cut(rest, ".")
		return linkID
	}
	if x.link.session != nil {
		return x.link.session.First.LinkID
	}
	return ""
}

// announceUnlessKnown tells the client that its lists have changed, and returns the id of the link that it now knows.
func (x *exchange) announceUnlessKnown(out io.Writer, known string) string {
	linkID := x.link.sender.credential.LinkID
	if linkID == known {
		return known
	}
	eventID := ""
	if x.HTTP.Method == http.MethodGet {
		eventID = announcementPrefix + linkID + "." + oauth.NewID()
	}
	writeMessages(out, eventID, x.subscription().Changes()...)
	return linkID
}

// awaitCure returns true when it is time to ask the backend again, and false if the stream is to end.
func (x *exchange) awaitCure(problem error) bool {
	s := x.server
	account := x.Caller.Subject
	switch {
	case errors.Is(problem, errMachine), isForbidden(problem),
		errors.Is(problem, errNoStream), errors.Is(problem, backend.ErrNoSession):
		return x.idleUntil(func() bool { return false }) // only another link can help, and that ends the stream
	case needsUser(problem):
		x.inFlight.credential.Store(nil) // the stream now waits for the next link, and is not to end with this one
		return x.idleUntil(func() bool {
			return s.capacity.linkPolls.Take(x.ctx, account) == nil && s.checkLink(x.ctx, x.Caller) == nil
		})
	}
	s.noteOutage(x.ctx, problem)
	began := time.Now()
	return x.idleUntil(func() bool {
		return time.Since(began) >= outagePause && s.capacity.streamRetries.Take(x.ctx, account) == nil
	})
}

// idleUntil returns false when the request has ended, or a reload has replaced its backend.
func (x *exchange) idleUntil(isDone func() bool) bool {
	began := time.Now()
	for {
		select {
		case <-x.ctx.Done():
			return false
		case <-time.After(min(pollInterval+time.Since(began)/pauseDivisor, maxPause)):
		}
		current := x.server.current()
		if current == nil || current.backend != x.server.backend || current.name != x.server.name {
			return false
		}
		if isDone() {
			return true
		}
	}
}

// relayBackendStream passes on the backend's events. It returns nil once there has been a stream, and it has ended.
func (x *exchange) relayBackendStream(out io.Writer) error {
	if !x.sent {
		x.prepareToSend()
	}
	reply, err := x.sendToBackend()
	if err != nil {
		return err
	}
	defer func() { _ = reply.Body.Close() }()
	switch status := reply.StatusCode; {
	case status >= http.StatusInternalServerError, status == http.StatusTooManyRequests, status == http.StatusConflict:
		return backend.BadGateway("%s answered %d", x.server.backend.info.Name, status)
	case status != http.StatusOK || !mcpwire.IsEventStream(reply.Header):
		return errNoStream
	}
	x.reply = x.newReplyEditor(reply.StatusCode, true)
	if err := x.editArrivingReply(reply, true); err != nil {
		return err
	}
	_, err = io.Copy(out, reply.Body)
	x.answered = err == nil
	return nil
}

// endStream writes the last events of a stream that Usher ends. A GET needs none, because its client connects again.
func (x *exchange) endStream(out io.Writer) {
	isWithinEvent := x.link.events != nil && x.link.events.passing
	if !x.Call.IsRequest() || isWithinEvent || x.HTTP.Context().Err() != nil {
		return
	}
	if x.Call.Method != mcpwire.MethodListen {
		writeMessages(out, "", x.cutOffResponse())
		return
	}
	// A client need not subscribe again. So it is not told of an unlinking, or it might never get the tools back.
	subscription := x.subscription()
	isWithdrawn := errors.Is(context.Cause(x.ctx), errLinkWithdrawn)
	if isWithdrawn && x.server.checkLink(x.HTTP.Context(), x.Caller) == nil {
		writeMessages(out, "", subscription.Changes()...)
	}
	writeMessages(out, "", subscription.End())
}
