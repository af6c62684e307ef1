package gateway

import (
	"context"
	"errors"
	"io"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/usher-mcp/usher/guard"
	"github.com/usher-mcp/usher/internal/oauth"
)

const (
	maxBody     = 4 << 20
	readTimeout = 30 * time.Second
)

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

// ServeHTTP forwards a request that has passed the guard.
func (s *server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if err := s.forward(w, r); err != nil {
		s.fail(w, r, err)
	}
}

// forward returns an error only while nothing has been written to w.
func (s *server) forward(w http.ResponseWriter, r *http.Request) error {
	caller := guard.CallerFrom(r.Context())
	if err := s.Requests.Take(r.Context(), caller.Subject); err != nil {
		return err
	}
	if r.Method != http.MethodPost && r.Method != http.MethodGet && r.Method != http.MethodDelete {
		w.Header().Set("Allow", "GET, POST, DELETE")
		return oauth.Errorf(oauth.InvalidRequest, "use POST, GET or DELETE").WithStatus(http.StatusMethodNotAllowed)
	}
	header, err := s.requestHeader(r, caller)
	if err != nil {
		return err
	}
	body, err := readBody(w, r)
	if err != nil {
		return err
	}

	ctx, cancel := context.WithCancelCause(r.Context())
	defer cancel(nil)
	f := &flight{caller: caller, cancel: cancel, listens: listens(r)}
	if err := s.flights.add(f); err != nil {
		return err
	}
	defer s.flights.remove(f)

	// A call takes as long as it takes: from here on each write has its own deadline.
	_ = http.NewResponseController(w).SetWriteDeadline(time.Time{})
	reply, err := s.backend.send(ctx, r.Method, header, body)
	if err != nil {
		_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(writeTimeout))
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		return err
	}
	defer func() { _ = reply.Body.Close() }()

	s.replyHeader(w.Header(), reply.Header, caller)
	streams := isEventStream(reply.Header)
	if err := relay(w, reply, streams); err != nil {
		if ctx.Err() == nil && !errors.Is(err, errClientGone) {
			s.Log.WarnContext(ctx, "the backend broke off its reply", "server", s.name, "error", err)
		} else if streams {
			return nil // clients drop an unfinished event, and reconnect
		}
		panic(http.ErrAbortHandler) // half a reply must not pass for a whole one
	}
	return nil
}

// listens reports whether r opens a stream that has no end of its own.
func listens(r *http.Request) bool {
	return r.Method == http.MethodGet || r.Header.Get("Mcp-Method") == "subscriptions/listen"
}

// readBody reads a POST's body whole, so that the backend never acts on part of one.
func readBody(w http.ResponseWriter, r *http.Request) ([]byte, error) {
	if coding := r.Header.Get("Content-Encoding"); coding != "" && !strings.EqualFold(coding, "identity") {
		return nil, oauth.Errorf(oauth.InvalidRequest, "send the body uncompressed").WithStatus(http.StatusUnsupportedMediaType)
	}
	if r.ContentLength > maxBody {
		// Tripping a MaxBytesReader makes net/http linger before it closes. Otherwise a
		// client that is still sending gets a reset, and never sees the refusal.
		_, _ = io.ReadAll(http.MaxBytesReader(w, io.NopCloser(strings.NewReader("x")), 0))
		return nil, tooLarge()
	}
	if r.Method != http.MethodPost && r.ContentLength != 0 {
		return nil, oauth.Errorf(oauth.InvalidRequest, "only POST takes a body")
	}
	body, err := readAll(w, r)
	if _, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return nil, tooLarge()
	}
	switch {
	case errors.Is(err, os.ErrDeadlineExceeded):
		return nil, oauth.Errorf(oauth.InvalidRequest, "the body did not arrive within %v", readTimeout).WithStatus(http.StatusRequestTimeout)
	case err != nil:
		return nil, oauth.Errorf(oauth.InvalidRequest, "the body is incomplete")
	}
	_ = http.NewResponseController(w).SetReadDeadline(time.Time{})
	return body, nil
}

// readAll takes one allocation for a small body. For a large one, memory
// follows what arrives and not what was announced.
func readAll(w http.ResponseWriter, r *http.Request) ([]byte, error) {
	const small = 64 << 10
	if r.ContentLength < 0 || r.ContentLength > small {
		return io.ReadAll(http.MaxBytesReader(w, r.Body, maxBody))
	}
	body := make([]byte, r.ContentLength)
	_, err := io.ReadFull(r.Body, body)
	return body, err
}

func tooLarge() error {
	return oauth.Errorf(oauth.InvalidRequest, "the body is larger than %d MiB", maxBody>>20).WithStatus(http.StatusRequestEntityTooLarge)
}
