package gateway

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"time"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

// exchange sends the request, and relays the reply.
func (o *outbound) exchange(w http.ResponseWriter) error {
	reply, err := o.backend.send(o.ctx, o.out)
	if err != nil {
		return o.failure(w, err)
	}
	defer func() { _ = reply.Body.Close() }()
	streams := isEventStream(reply.Header)
	small := !streams && reply.ContentLength >= 0 && reply.ContentLength <= bufferSize

	var whole []byte
	if small {
		// Read first: a client whose connection breaks before any reply may send its call again.
		buffer, _ := buffers.Get().(*[bufferSize]byte)
		defer buffers.Put(buffer)
		whole = buffer[:reply.ContentLength]
		if _, err = io.ReadFull(reply.Body, whole); err != nil {
			return o.failure(w, badGateway("the reply of %s broke off: %w", o.backend.name, err))
		}
	}
	if o.alias != nil && small {
		whole = restoreID(nil, whole, o.alias, o.call.ID)
	} else if o.alias != nil {
		reply.Body, reply.ContentLength = &unaliased{ReadCloser: reply.Body, alias: o.alias, id: o.call.ID}, -1
	}
	o.status = reply.StatusCode
	o.filters = o.gate.Hides(o.out.caller) || streams && o.flight.listens // rules may come while a stream is open
	if o.call.Method == "initialize" && reply.Header.Get(sessionHeader) != "" {
		o.out.inSession = true
		o.out.replays = o.out.replays || streams && beginsWithEventID(reply)
	}
	if small {
		whole, err = o.prepareSmall(reply, whole)
	} else {
		err = o.prepare(reply, streams)
	}
	if err != nil {
		return o.failure(w, err)
	}
	o.flight.awaited.Store(false)

	o.replyHeader(w.Header(), reply.Header, o.out)
	if small {
		o.answered = true
		relayWhole(w, reply.StatusCode, whole)
		return nil
	}
	err = relay(w, reply, streams)
	switch {
	case err == nil:
		o.answered = true
		return nil
	case o.ctx.Err() == nil && !errors.Is(err, errClientGone):
		o.Log.WarnContext(o.ctx, "the backend's reply broke off", "server", o.name, "error", err)
	case streams:
		return nil // clients drop an unfinished event, and reconnect
	}
	panic(http.ErrAbortHandler) // half a reply must not pass for a whole one
}

// failure returns why there is no reply. If the request has been cancelled, that is the reason, and err only follows from it.
func (o *outbound) failure(w http.ResponseWriter, err error) error {
	o.flight.awaited.Store(false)
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(writeTimeout))
	if o.ctx.Err() != nil {
		return context.Cause(o.ctx)
	}
	return err
}

// cancelIfRevoked tells a backend to stop a call in a session, where a closed connection does not say so.
func (o *outbound) cancelIfRevoked() {
	// A client of the HTTP+SSE transport is answered on its stream, whose end is that of the session.
	if o.answered || !o.out.inSession || o.out.url != nil || !isRevocation(context.Cause(o.ctx)) {
		return
	}
	id := o.call.ID
	if o.alias != nil {
		id = o.alias
	}
	notice := *o.out
	notice.body = fmt.Appendf(nil, `{"jsonrpc":"2.0","method":%q,"params":{"requestId":%s}}`, methodCancelled, id)
	notice.header = maps.Clone(o.out.header)
	maps.DeleteFunc(notice.header, func(name string, _ []string) bool { return mcpwire.MirrorsBody(name) })
	ctx, cancel := context.WithTimeout(context.WithoutCancel(o.ctx), recheckTimeout)
	defer cancel()
	if reply, err := o.backend.send(ctx, &notice); err == nil {
		_ = reply.Body.Close()
	}
}
