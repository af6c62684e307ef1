package gateway

import (
	"errors"
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"
)

const (
	writeTimeout      = 30 * time.Second
	keepAliveInterval = 15 * time.Second
	bufferSize        = 16 << 10
)

var (
	errClientGone = errors.New("the client has gone or stopped reading")
	buffers       = sync.Pool{New: func() any { return new([bufferSize]byte) }}
)

// isEventStream reports whether a reply is SSE that a comment can be added to.
func isEventStream(h http.Header) bool {
	mediaType, _, _ := strings.Cut(h.Get("Content-Type"), ";")
	return strings.EqualFold(strings.TrimSpace(mediaType), "text/event-stream") && h.Get("Content-Encoding") == ""
}

// relayWhole sends the usual reply, which is small and has been read, in one write.
func relayWhole(w http.ResponseWriter, status int, body []byte) {
	w.Header()["Content-Length"] = []string{strconv.Itoa(len(body))}
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(writeTimeout))
	w.WriteHeader(status)
	_, _ = w.Write(body) // fails only when the client has gone
}

// relay sends reply's status and body, each part as it arrives.
func relay(w http.ResponseWriter, reply *http.Response, events bool) error {
	buffer, _ := buffers.Get().(*[bufferSize]byte)
	defer buffers.Put(buffer)
	w.Header()["X-Accel-Buffering"] = noBuffering
	sized := reply.ContentLength >= 0 && !events
	if sized {
		w.Header()["Content-Length"] = []string{strconv.FormatInt(reply.ContentLength, 10)}
	}
	w.WriteHeader(reply.StatusCode)
	var out io.Writer = flusher{w}
	// The header of a sized reply leaves with its first bytes, which saves a packet.
	if !sized {
		if _, err := out.Write(nil); err != nil {
			return err
		}
	}
	if events {
		stream := newEventStream(out)
		defer stream.stop()
		out = stream
	}
	_, err := io.CopyBuffer(out, reply.Body, buffer[:])
	// What net/http writes once the handler returns needs a deadline too.
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(writeTimeout))
	return err
}

// flusher sends each write at once, under a deadline of its own.
type flusher struct{ w http.ResponseWriter }

func (f flusher) Write(p []byte) (int, error) {
	conn := http.NewResponseController(f.w)
	_ = conn.SetWriteDeadline(time.Now().Add(writeTimeout))
	if len(p) > 0 {
		if _, err := f.w.Write(p); err != nil {
			return 0, errClientGone
		}
	}
	if err := conn.Flush(); err != nil && !errors.Is(err, http.ErrNotSupported) {
		return 0, errClientGone
	}
	_ = conn.SetWriteDeadline(time.Time{}) // HTTP/2 would enforce it on a quiet stream
	return len(p), nil
}

// eventStream passes SSE through, and adds a comment while it is quiet between
// two lines, so that proxies and clients do not take it for dead.
type eventStream struct {
	mu      sync.Mutex
	out     io.Writer // nil once stopped
	timer   *time.Timer
	breaks  int // line ends since the last other byte; two finish an event
	afterCR bool
}

func newEventStream(out io.Writer) *eventStream {
	s := &eventStream{out: out, breaks: 2}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.timer = time.AfterFunc(keepAliveInterval, s.keepAlive)
	return s
}

func (s *eventStream) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	const decisive = len("x\r\n\r\n") // what comes before these last bytes cannot matter
	for _, c := range p[max(0, len(p)-decisive):] {
		switch {
		case c == '\n' && s.afterCR:
		case c == '\n', c == '\r':
			s.breaks++
		default:
			s.breaks = 0
		}
		s.afterCR = c == '\r'
	}
	return s.out.Write(p)
}

func (s *eventStream) keepAlive() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.out == nil {
		return
	}
	// A failed write cancels the request's context, and that ends the relay.
	switch {
	case s.breaks >= 2:
		_, _ = io.WriteString(s.out, ": keep-alive\n\n")
	case s.breaks == 1 && !s.afterCR: // an empty line would end the event early
		_, _ = io.WriteString(s.out, ": keep-alive\n")
	}
	s.timer.Reset(keepAliveInterval)
}

func (s *eventStream) stop() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.out = nil
	s.timer.Stop()
}
