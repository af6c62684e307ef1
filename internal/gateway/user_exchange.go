package gateway

import (
	"context"
	"errors"
	"net/http"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/resource"
)

// This file has what the steps of a request add at a server with user_auth.

// errLinkWithdrawn ends the requests in flight of a user who has unlinked, or linked again.
var errLinkWithdrawn = errors.New("its user has unlinked, or linked again")

// linkUse is what one request to a server with user_auth knows of its caller's link.
type linkUse struct {
	sender  *userSender // nil until the credential has been fetched
	problem error       // why there is no credential

	session   *clientSession // nil unless the request names one
	ownStream *ownStream     // set if it is a POST for a stream of HTTP+SSE that Usher serves

	events   *editedEvents // the backend's stream, once it is being passed on
	giveBack func()        // returns what a call has taken from the limits; may be nil
}

// reviewWithLink is the part of Review that comes before the catalog is asked. If isDecided, denial is final.
func (x *exchange) reviewWithLink(denial *resource.Denial) (_ *resource.Denial, isDecided bool) {
	if x.IsUnreadable || !x.server.protected.Server.AllowsCaller(x.Caller.Who) {
		return denial, denial != nil
	}
	if err := x.takeLinkRetry(); err != nil {
		return x.refuseMessage(err), true
	}
	if lack := x.lackOfRetry(); lack != nil {
		goesOn := x.awaitPerson(x.out.retry.id, func() bool { return x.lackOfRetry() == nil })
		if !goesOn {
			return x.denyForLink(lack), true
		}
		denial = x.server.protected.Decide(x.Caller, x.Call, x.HTTP.Header)
	}
	if x.callsLinkTool() {
		return x.reviewLinkTool(), true
	}
	return denial, false
}

// admitWithLink is the part of admit that comes before a call's handles are opened, and before anybody is asked
// to approve it.
func (x *exchange) admitWithLink() *resource.Denial {
	ctx := x.HTTP.Context()
	var err error
	if x.needsApproval() {
		err = x.server.checkLink(ctx, x.Caller)
	}
	if err == nil {
		err = x.findBackendSession(ctx)
	}
	if err != nil {
		return x.denyForLink(err)
	}
	return nil
}

// reserveForApproved is takeFromLimits for a call that is about to spend an approval. At a server with user_auth it
// also fetches the credential, so that the call keeps its approval if there turns out to be none.
func (x *exchange) reserveForApproved() (giveBack func(), _ *resource.Denial) {
	giveBack, denial := x.takeFromLimits()
	if denial != nil || x.link == nil {
		return giveBack, denial
	}
	if err := x.fetchCredential(x.HTTP.Context()); err != nil {
		giveBack()
		return nil, x.denyForLink(err)
	}
	x.link.giveBack = giveBack
	return giveBack, nil
}

func (x *exchange) fetchCredential(ctx context.Context) error {
	if x.link.ownStream != nil { // the backend knows nothing of that stream
		return x.link.ownStream.problem
	}
	sender, err := x.server.senderFor(ctx, x.Caller)
	if err != nil {
		return err
	}
	x.link.sender = sender
	return nil
}

// addUserCredential is AddCredentials for the caller's own token or key. Without one, Send will say so.
func (x *exchange) addUserCredential() error {
	ctx := x.HTTP.Context()
	if x.callsLinkTool() {
		return nil
	}
	// An approved call has fetched its credential before it was in flight, so no revocation could end it meanwhile.
	if x.link.sender != nil {
		if _, err := x.server.recheck(ctx, x.Caller); isRevocation(err) {
			return err
		}
		return nil
	}
	err := x.fetchCredential(ctx)
	if err != nil {
		x.giveBackLimits()
	}
	x.link.problem = err
	return nil
}

func (x *exchange) giveBackLimits() {
	if x.link.giveBack != nil {
		x.link.giveBack()
		x.link.giveBack = nil
	}
}

// sendWithLink is Send. It answers in the backend's place where that cannot be asked, or refuses the link.
func (x *exchange) sendWithLink() error {
	if x.callsLinkTool() {
		return x.answerLinkTool()
	}
	err := x.link.problem
	if err == nil {
		err = x.joinBackend()
	}
	if err == nil && x.announcesLink() {
		return x.listenInPlace(nil)
	}
	if err == nil {
		err = x.forwardInSession()
	}

	switch {
	case err == nil:
		return nil
	case errors.Is(context.Cause(x.ctx), errLinkWithdrawn):
		return x.answerCutOff()
	case needsUser(err):
		if !isForbidden(err) {
			x.giveBackLimits()
		}
		return x.answerWithoutLink(err)
	case x.outlastsOutage(err):
		return x.listenInPlace(err)
	}
	return err
}

// joinBackend gets the request ready to be sent with the credential that it has fetched.
func (x *exchange) joinBackend() error {
	credential := x.link.sender.credential
	x.inFlight.credential.Store(&credential)
	if err := x.openBackendSession(); err != nil {
		return x.fail(err)
	}
	return nil
}

// forwardInSession is forward, but itself answers what needs a session or a list that the backend does not have.
func (x *exchange) forwardInSession() error {
	session := x.link.session
	switch {
	case session == nil:
	case x.HTTP.Method == http.MethodDelete && !x.out.inSession:
		return errNoSessionToEnd
	case session.current == nil: // a notification or a response, about a session that is gone or never was
		x.Writer.WriteHeader(http.StatusAccepted)
		return nil
	case x.Call.IsRequest() && session.current.lacks(x.Call.Method):
		x.answer(http.StatusOK, mcpwire.Response(x.Call.ID, mcpwire.ListOf(x.Call.Method).Empty(false)))
		return nil
	}
	return x.forward()
}

// sendToBackend sends the request as it is now.
func (x *exchange) sendToBackend() (*http.Response, error) {
	if x.link == nil {
		return x.server.backend.Send(x.ctx, &x.out.Request)
	}
	reply, err := x.link.sender.send(x.ctx, &x.out.Request)
	if needsUser(err) && x.record.progress != nil {
		x.endWith(audit.Error, "not run: "+x.server.noticeFor(err).reason)
	}
	if err == nil && x.Call.Method == mcpwire.MethodDiscover && reply.StatusCode == http.StatusOK {
		x.server.backend.noteDiscoveredRevisions(reply, x.idAtBackend())
	}
	return reply, err
}

// cutOffResponse answers a request that errLinkWithdrawn has ended.
func (x *exchange) cutOffResponse() mcpwire.Message {
	const text = "Cut off: the user has unlinked their account, or linked it again. The server may have acted on this."
	if x.Call.Method == mcpwire.MethodCallTool {
		return mcpwire.Response(x.Call.ID, mcpwire.ToolError(text, mcpwire.IsModern(x.HTTP.Header)))
	}
	return mcpwire.Errorf(mcpwire.CodeInternal, text).For(x.Call.ID)
}

func (x *exchange) answerCutOff() error {
	if eventTypeOf(x.Call.Method) != "" && x.record.progress == nil {
		x.auditRefusedRequest(resource.LinkRequired, "never sent: "+errLinkWithdrawn.Error())
	}
	switch {
	case x.inFlight.listens: // an empty stream has the client connect again, where an error would make it give up
		return x.listenInPlace(errLinkWithdrawn)
	case !x.Call.IsRequest() || x.out.usesHTTPSSE():
		return oauth.Unavailable(nil)
	}
	x.answer(http.StatusOK, x.cutOffResponse())
	return nil
}
