package gateway

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"runtime/debug"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/resource"
)

// memberExchange is a merge's request to a member. It takes the steps of one at the member's own URL,
// but for authentication and the account's rate, which are the merge's.
type memberExchange struct {
	exchange
	use     mergeUse
	access  *mergeAccess
	request backend.MemberRequest
	writer  memberReply

	// With either of these, the exchange outlasts resource.Serve.
	rest       func() error   // what Send has left to do
	handedOver *http.Response // see handOverReply

	admission *admission // set once a tool's call has been admitted for the first time
}

// Send implements backend.Member.
func (a *memberAccess) Send(ctx context.Context, r *backend.MemberRequest) (*http.Response, error) {
	m, caller, err := a.consented(ctx)
	if err != nil {
		return nil, err
	}
	x := &memberExchange{use: mergeUse{member: m}, access: a.access, request: *r}
	x.beginAt(m.server)
	x.via = &x.use
	x.use.earlier = x.takeAdmission(r)
	x.Token = a.access.token
	x.Caller = m.callerFor(caller)
	x.Writer = &x.writer
	x.writer.header = http.Header{}
	x.HTTP = x.newHTTPRequest(ctx)
	if r.IsClients {
		a.access.hasPassedOn.Store(true)
	}

	x.begin()
	if x.rest != nil {
		x.writer.letArrive(ctx, x.inFlight.cancel)
		go x.goOn()
	}
	reply := x.handedOver
	if reply == nil {
		reply, err = x.writer.await()
	}
	if err == nil && x.didNotRun(reply.StatusCode) {
		r.Admission = x.admission
	}
	return reply, err
}

// begin spares the client's own request a goroutine. Any other that has no small reply is left with a rest.
func (x *memberExchange) begin() {
	defer x.endUnlessRest()
	if err := x.server.protected.ServeCaller(&x.Request, x); err != nil {
		x.answerError(err)
	}
}

// goOn does the rest, while the merge reads the reply.
func (x *memberExchange) goOn() {
	defer x.endUnlessRest()
	rest := x.rest
	x.rest = nil
	err := func() error {
		defer x.Finish()
		return rest()
	}()
	if err != nil {
		x.answerError(err)
	}
}

// Send implements resource.Steps. It is exchange.Send, but leaves for the rest whatever may write a reply bit by bit.
func (x *memberExchange) Send() error {
	if x.link != nil {
		x.rest = x.sendWithLink
		return nil
	}
	x.auditAllowed()
	reply, err := x.askBackend() //nolint:bodyclose // passReply does
	if reply == nil {
		return err
	}
	if isSmall(reply) && !isReadableStream(reply) {
		return x.passReply(reply)
	}
	if x.request.IsClients {
		return x.handOverReply(reply)
	}
	x.rest = func() error { return x.passReply(reply) }
	return nil
}

func (x *memberExchange) goesOn() bool { return x.rest != nil || x.handedOver != nil }

// Finish implements resource.Steps.
func (x *memberExchange) Finish() {
	if x.goesOn() {
		return
	}
	if x.link == nil { // sendWithLink ends its own record
		x.auditEnd()
	}
	x.exchange.Finish()
}

func (x *memberExchange) answerError(err error) {
	if !x.sent || isDialError(err) {
		x.writer.header.Set(backend.HeaderNotSent, "1")
	}
	x.refuse(err)
	x.server.noteFailure(err)
	if ctx := x.HTTP.Context(); ctx.Err() != nil {
		x.writer.err = context.Cause(ctx)
	} else if errors.Is(err, resource.ErrInvalidToken) {
		x.writer.err = errorForMerge(err)
	} else if busy, isBusy := errors.AsType[busyError](err); isBusy {
		x.writer.err = fmt.Errorf("%w: %w", backend.ErrAccountBusy, busy.refusal)
	}
}

func isDialError(err error) bool {
	failure, ok := errors.AsType[*net.OpError](err)
	return ok && failure.Op == "dial"
}

// endUnlessRest must be deferred. It does for a panic what net/http does at the member's own URL.
func (x *memberExchange) endUnlessRest() {
	if p := recover(); p != nil {
		if p != http.ErrAbortHandler { //nolint:errorlint // it is never wrapped
			x.server.log.Error("panic in a merge's request", "server", x.server.name, "panic", p,
				"stack", string(debug.Stack()))
		}
		x.writer.err = backend.BadGateway("the reply of the member %s broke off", x.server.name)
	}
	if !x.goesOn() {
		x.releaseCapacity()
		x.writer.end()
	}
}

// ReadBody implements resource.Steps.
func (x *memberExchange) ReadBody() ([]byte, error) {
	var body []byte
	if x.HTTP.Method == http.MethodPost {
		body = x.request.Body
	}
	if !x.request.IsClients {
		if err := x.awaitCapacity(body); err != nil {
			return nil, err
		}
	}
	return body, x.prepareOutgoing()
}

// awaitCapacity lets the merge's own requests take turns, since a list or a DELETE goes to all members at once.
// The merge itself asks again for a stream.
func (x *memberExchange) awaitCapacity(body []byte) error {
	const patience, interval = 2 * time.Second, 20 * time.Millisecond // a list waits for 3 seconds
	ctx := x.HTTP.Context()
	began := time.Now()
	for {
		err := x.takeCapacity(body)
		if err == nil || x.HTTP.Method == http.MethodGet || time.Since(began) > patience || ctx.Err() != nil {
			return err
		}
		x.releaseCapacity()
		x.slots = nil
		time.Sleep(interval)
	}
}

func (x *memberExchange) takeCapacity(body []byte) error {
	if err := x.takeSlot(); err != nil {
		return err
	}
	if x.slots == x.server.capacity.reserve && !endsWork(x.HTTP, body) {
		return busyWithRequests
	}
	x.bodyMemory = memory{shares: x.server.capacity.requestBytes, account: x.Caller.Subject}
	hasRoom := x.bodyMemory.resize(len(body))
	if !hasRoom {
		return busyWithBodies
	}
	return nil
}

// withoutQuery is the URL of the usual request to a member. Nothing may change it.
var withoutQuery = new(url.URL)

func (x *memberExchange) newHTTPRequest(ctx context.Context) *http.Request {
	address := withoutQuery
	if query := x.query(); query != "" {
		address = &url.URL{RawQuery: query}
	}
	r := http.Request{
		Method:        x.request.Method,
		URL:           address,
		Header:        x.header(),
		Body:          http.NoBody,
		ContentLength: int64(len(x.request.Body)),
	}
	return r.WithContext(ctx)
}

// isOfTransport reports whether the merge, and not its client, decides on the header with this name.
func isOfTransport(name string) bool {
	switch name {
	case "Accept", mcpwire.HeaderLastEventID, mcpwire.HeaderSession, mcpwire.HeaderVersion:
		return true
	}
	return mcpwire.MirrorsBody(name)
}

// header adds the client's to the merge's. It leaves out what the client has meant for other members, which this one
// would report as dropped.
func (x *memberExchange) header() http.Header {
	header := x.request.Header
	for name, values := range x.access.header {
		if (isForwarded(name) || x.server.passesHeader(name)) && !isOfTransport(name) {
			header[name] = values
		}
	}
	return header
}

// query returns that of the endpoint, if there is one, and those of the client's parameters that the member takes.
func (x *memberExchange) query() string {
	_, ofEndpoint, _ := strings.Cut(x.request.Endpoint, "?")
	if len(x.access.query) == 0 {
		return ofEndpoint
	}
	passed := url.Values{}
	for _, name := range x.server.config.PassQuery {
		passed[name] = x.access.query[name]
	}
	return strings.Trim(ofEndpoint+"&"+passed.Encode(), "&")
}
