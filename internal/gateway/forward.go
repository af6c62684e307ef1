package gateway

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/support/limit"
)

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
	slots := s.takeSlot(r, caller)
	if slots == nil {
		s.refuseBusy(w, r, caller, errTooManyOpen)
		return nil
	}
	defer slots.Return(caller.Subject, 1)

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
	if slots == s.capacity.reserve && !endsWork(r, body) {
		s.refuseBusy(w, r, caller, errTooManyOpen)
		return nil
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
	if s.withholds(out, call) {
		w.WriteHeader(http.StatusAccepted)
		return nil
	}
	return s.forward(w, r, out, call)
}

// withholds reports whether call is a notification that is accepted, but is not for the backend.
func (s *server) withholds(out *request, call *mcpwire.Call) bool {
	switch call.Method {
	case methodRootsChanged:
		return !s.config.ClientRoots
	case methodTaskStatus: // without a session, it could pass for news of another client's task
		return !out.inSession
	}
	return false
}

// forward registers a request as in flight, and has the backend answer it.
func (s *server) forward(w http.ResponseWriter, r *http.Request, out *request, call *mcpwire.Call) error {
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
		defer o.claimRequestID()()
	}
	return o.exchange(w)
}
