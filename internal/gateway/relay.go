package gateway

import (
	"errors"
	"io"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

const (
	writeTimeout      = 30 * time.Second
	keepAliveInterval = 15 * time.Second
	bufferSize        = 16 << 10
	largeBufferSize   = 128 << 10
)

var (
	errClientGone = errors.New("the client has gone or stopped reading")
	noBuffering   = []string{"no"} // shared by every reply, so nothing may change it
	buffers       = sync.Pool{New: func() any { return new([bufferSize]byte) }}
	largeBuffers  = sync.Pool{New: func() any { return new([largeBufferSize]byte) }}
)

// relayWhole sends the usual reply, which is small and has been read, in one write.
func relayWhole(w http.ResponseWriter, status int, body []byte) {
	w.Header()["Content-Length"] = []string{strconv.Itoa(len(body))}
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(writeTimeout))
	w.WriteHeader(status)
	_, _ = w.Write(body) // fails only when the client has gone
}

// relay sends reply's status and body, each part as it arrives.
func relay(w http.ResponseWriter, reply *http.Response, isStream bool) error {
	w.Header()["X-Accel-Buffering"] = noBuffering
	sized := reply.ContentLength >= 0 && !isStream
	if sized {
		w.Header()["Content-Length"] = []string{strconv.FormatInt(reply.ContentLength, 10)}
	}
	w.WriteHeader(reply.StatusCode)
	var out io.Writer = bodyWriter{flusher{w}}
	if mcpwire.IsEventStream(reply.Header) { // also one that cannot be read, of which each part may end an event
		out = flusher{w}
	}
	// The header leaves at once. That of a sized reply waits for its first bytes, which saves a packet.
	if !sized {
		if _, err := out.Write(nil); err != nil {
			return err
		}
	}
	if isStream {
		stream := newKeptAlive(flusher{w})
		defer stream.stop()
		out = stream
	}
	err := copyBody(out, reply.Body)
	// What net/http writes once the handler returns needs a deadline too.
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(writeTimeout))
	return err
}

// copyBody is io.Copy with a buffer that is large only while the body keeps it full. A large reply then takes few
// writes, and a quiet stream little memory.
func copyBody(out io.Writer, body io.Reader) error {
	buffer, _ := buffers.Get().(*[bufferSize]byte)
	defer buffers.Put(buffer)
	for {
		wasFull, err := copyPart(out, body, buffer[:])
		if wasFull && err == nil {
			err = copyWhileFull(out, body)
		}
		if err == io.EOF { //nolint:errorlint // a wrapped io.EOF is a failure
			return nil
		}
		if err != nil {
			return err
		}
	}
}

func copyWhileFull(out io.Writer, body io.Reader) error {
	buffer, _ := largeBuffers.Get().(*[largeBufferSize]byte)
	defer largeBuffers.Put(buffer)
	for {
		wasFull, err := copyPart(out, body, buffer[:])
		if !wasFull || err != nil {
			return err
		}
	}
}

// copyPart passes on what one read of body returns.
func copyPart(out io.Writer, body io.Reader, buffer []byte) (wasFull bool, _ error) {
	n, readErr := body.Read(buffer)
	if n > 0 {
		if _, err := out.Write(buffer[:n]); err != nil {
			return false, err
		}
	}
	return n == len(buffer), readErr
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

// bodyWriter is a flusher for a body that is of use only when it is whole. Most of a large part leaves by itself, so
// the rest of that may wait for the next write.
type bodyWriter struct{ flusher }

func (b bodyWriter) Write(p []byte) (int, error) {
	if len(p) < bufferSize {
		return b.flusher.Write(p)
	}
	conn := http.NewResponseController(b.w)
	_ = conn.SetWriteDeadline(time.Now().Add(writeTimeout))
	if _, err := b.w.Write(p); err != nil {
		return 0, errClientGone
	}
	_ = conn.SetWriteDeadline(time.Time{})
	return len(p), nil
}

// keptAlive passes an event stream through, and now and then adds a comment to it,
// so that proxies and clients do not take a quiet one for dead.
type keptAlive struct {
	mu       sync.Mutex
	out      io.Writer // nil once stopped
	timer    *time.Timer
	position mcpwire.KeepAlive
}

func newKeptAlive(out io.Writer) *keptAlive {
	s := &keptAlive{out: out}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.timer = time.AfterFunc(keepAliveInterval, s.writeComment)
	return s
}

func (s *keptAlive) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.position.Wrote(p)
	return s.out.Write(p)
}

func (s *keptAlive) writeComment() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.out == nil {
		return
	}
	if comment := s.position.Comment(); comment != "" {
		_, _ = io.WriteString(s.out, comment) // a failure cancels the request's context, and that ends the relay
	}
	s.timer.Reset(keepAliveInterval)
}

func (s *keptAlive) stop() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.out = nil
	s.timer.Stop()
}
