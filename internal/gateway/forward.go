package gateway

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"time"

	"github.com/usher-mcp/usher/internal/limit"
	"github.com/usher-mcp/usher/internal/rpc"
)

const readTimeout = 30 * time.Second

// withDeadlines bounds a request before anything can refuse it, because net/http
// waits for an unread body before it sends even a refusal.
func withDeadlines(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		conn, now := http.NewResponseController(w), time.Now()
		if r.ContentLength != 0 {
			_ = conn.SetReadDeadline(now.Add(readTimeout))
		}
		_ = conn.SetWriteDeadline(now.Add(readTimeout + writeTimeout))
		next.ServeHTTP(w, r)
	})
}

func (s *server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if err := s.serve(w, r); err != nil {
		s.fail(w, r, err)
	}
}

// serve returns an error only while nothing has been written to w.
func (s *server) serve(w http.ResponseWriter, r *http.Request) error {
	caller, err := s.authenticate(w, r)
	if err != nil {
		return err
	}
	if !s.capacity.open.TakeUpTo(caller.Subject, 1, s.maxOpen) {
		s.refuseBusy(w, r, caller, errTooManyOpen)
		return nil
	}
	defer s.capacity.open.Return(caller.Subject, 1)

	bodyMemory := memory{shares: s.capacity.requestBytes, account: caller.Subject}
	defer bodyMemory.resize(0)
	body, err := readBody(w, r, &bodyMemory)
	if errors.Is(err, errNoMemory) {
		bodyMemory.resize(0)
		s.refuseBusy(w, r, caller, err)
		return nil
	}
	if err != nil {
		return err
	}
	if r.ProtoMajor > 1 {
		// A call takes as long as it takes. HTTP/1 lifts the first deadline by itself, and heeds the second only in a write.
		conn := http.NewResponseController(w)
		_, _ = conn.SetReadDeadline(time.Time{}), conn.SetWriteDeadline(time.Time{})
	}
	out, err := s.outgoing(r, caller, body)
	if err != nil {
		return err
	}
	call, denial := s.admit(r, out)
	if denial != nil && !s.listsOnStream(out, denial) {
		s.deny(w, r, out, call, denial)
		return nil
	}
	if call.Method == methodRootsChanged && !s.config.ClientRoots {
		w.WriteHeader(http.StatusAccepted)
		return nil
	}
	return s.forward(w, r, out, call)
}

// forward registers a request as in flight, and has the backend answer it.
func (s *server) forward(w http.ResponseWriter, r *http.Request, out *request, call *rpc.Call) error {
	defer limit.Protect(r.Context())()
	ctx, cancel := context.WithCancelCause(r.Context())
	defer cancel(nil)
	f := &flight{
		server: s, caller: out.caller, cancel: cancel,
		listens:     r.Method == http.MethodGet || call.Method == "subscriptions/listen",
		replyMemory: memory{shares: s.capacity.replyBytes, account: out.caller.Subject},
	}
	if s.backend.children == nil && isPrompt(call.Method) { // a command may have to be downloaded first
		f.awaited.Store(true)
	}
	if err := s.flights.add(f); err != nil {
		return err
	}
	defer s.flights.remove(f)
	defer f.replyMemory.resize(0)

	o := &outbound{server: s, ctx: ctx, flight: f, out: out, call: call}
	if call.IsRequest() && s.backend.children == nil { // a process has one owner, and ends with that owner's access
		defer o.cancelIfRevoked()
		if !out.inSession {
			defer o.claimRequestID()()
		}
	}
	return o.exchange(w)
}

// claimRequestID gives the request an alias, unless its id is the caller's to use.
func (o *outbound) claimRequestID() (release func()) {
	ids := &o.backend.requestIDs
	if ids.claim(ownerOf(o.out.caller), o.call.ID) {
		return func() { ids.release(o.call.ID, o.answered) }
	}
	o.alias = o.handles.sealValue(o.out.caller, forClientRequest, o.call.ID)
	o.out.body = rpc.Replace(o.out.body, o.alias, "id")
	return func() {}
}

// cancelIfRevoked tells a backend to stop a call in a session, where a closed connection does not say so.
func (o *outbound) cancelIfRevoked() {
	// A client of the HTTP+SSE transport is answered on its stream, whose end is that of the session.
	if o.answered || !o.out.inSession || o.out.url != nil || !isRevocation(context.Cause(o.ctx)) {
		return
	}
	notice := *o.out
	notice.body = fmt.Appendf(nil, `{"jsonrpc":"2.0","method":%q,"params":{"requestId":%s}}`, methodCancelled, o.call.ID)
	notice.header = maps.Clone(o.out.header)
	maps.DeleteFunc(notice.header, func(name string, _ []string) bool { return rpc.MirrorsBody(name) })
	ctx, cancel := context.WithTimeout(context.WithoutCancel(o.ctx), recheckTimeout)
	defer cancel()
	if reply, err := o.backend.send(ctx, &notice); err == nil {
		_ = reply.Body.Close()
	}
}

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
		whole = bytes.ReplaceAll(whole, o.alias, o.call.ID)
	} else if o.alias != nil {
		reply.Body, reply.ContentLength = &unaliased{ReadCloser: reply.Body, alias: o.alias, id: o.call.ID}, -1
	}
	o.status = reply.StatusCode
	o.filters = o.gate.Hides(o.out.caller) || streams && o.flight.listens // rules may come while a stream is open
	o.out.inSession = o.out.inSession || o.call.Method == "initialize" && reply.Header.Get(sessionHeader) != ""
	if small {
		whole, err = o.prepareSmall(reply, whole)
	} else {
		err = o.prepare(reply, streams)
	}
	if err != nil {
		return o.failure(w, err)
	}
	o.flight.awaited.Store(false)

	o.replyHeader(w.Header(), reply.Header, o.out.caller)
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
