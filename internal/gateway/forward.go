package gateway

import (
	"context"
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/usher-mcp/usher/internal/gate"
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
	body, err := gate.ReadBody(w, r)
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
	call, denial := s.admit(r, caller, body)
	if denial != nil && !s.listsOnStream(out, denial) {
		s.deny(w, r, out, call, denial)
		return nil
	}
	return s.forward(w, r, out, call)
}

func (s *server) forward(w http.ResponseWriter, r *http.Request, out *request, call *rpc.Call) error {
	ctx, cancel := context.WithCancelCause(r.Context())
	defer cancel(nil)
	f := &flight{server: s, caller: out.caller, cancel: cancel, listens: r.Method == http.MethodGet || call.Method == "subscriptions/listen"}
	if s.backend.children == nil && isPrompt(call.Method) { // a command may have to be downloaded first
		f.awaited.Store(true)
	}
	if err := s.flights.add(f); err != nil {
		return err
	}
	defer s.flights.remove(f)

	reply, err := s.backend.send(ctx, out)
	var streams, small bool
	if err == nil {
		defer func() { _ = reply.Body.Close() }()
		streams = isEventStream(reply.Header)
		small = !streams && reply.ContentLength >= 0 && reply.ContentLength <= bufferSize
	}
	var whole []byte
	if small {
		// Read first: a client whose connection breaks before any reply may send its call again.
		buffer, _ := buffers.Get().(*[bufferSize]byte)
		defer buffers.Put(buffer)
		whole = buffer[:reply.ContentLength]
		if _, err = io.ReadFull(reply.Body, whole); err != nil {
			err = badGateway("the reply of %s broke off: %w", s.backend.address, err)
		}
	}
	if err == nil {
		whole, err = f.censor(r, call, reply, streams, whole)
	}
	f.awaited.Store(false)
	if err != nil {
		_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(writeTimeout))
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		return err
	}

	s.replyHeader(w.Header(), reply.Header, out.caller)
	if small {
		relayWhole(w, reply.StatusCode, whole)
	} else if err := relay(w, reply, streams); err != nil {
		if ctx.Err() == nil && !errors.Is(err, errClientGone) {
			s.Log.WarnContext(ctx, "the backend's reply broke off", "server", s.name, "error", err)
		} else if streams {
			return nil // clients drop an unfinished event, and reconnect
		}
		panic(http.ErrAbortHandler) // half a reply must not pass for a whole one
	}
	return nil
}
