package gateway

import (
	"context"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

// oneConn is a listener with a single connection, in memory so that time can be faked.
type oneConn chan net.Conn

func (l oneConn) Accept() (net.Conn, error) {
	if c, ok := <-l; ok {
		return c, nil
	}
	return nil, net.ErrClosed
}
func (l oneConn) Close() error   { close(l); return nil }
func (l oneConn) Addr() net.Addr { return &net.TCPAddr{} }

func connectTo(t *testing.T, h http.HandlerFunc) net.Conn {
	near, far := net.Pipe()
	l, server := make(oneConn, 1), &http.Server{Handler: h}
	l <- far
	go func() { _ = server.Serve(l) }()
	t.Cleanup(func() {
		_, _ = near.Close(), server.Close()
		time.Sleep(time.Second) // net/http lingers before it closes a connection
	})
	return near
}

// relayed returns the client's end of an event stream that backend writes, and relay's result.
func relayed(t *testing.T, backend func(io.Writer)) (io.Reader, <-chan error) {
	body, pipe := io.Pipe()
	go func() { backend(pipe); _ = pipe.Close() }()
	done := make(chan error, 1)
	conn := connectTo(t, func(w http.ResponseWriter, _ *http.Request) {
		done <- relay(w, &http.Response{StatusCode: http.StatusOK, ContentLength: -1, Body: body}, true)
	})
	client := http.Client{Transport: &http.Transport{
		DialContext: func(context.Context, string, string) (net.Conn, error) { return conn, nil },
	}}
	began := time.Now()
	res, err := client.Get("http://usher.invalid/mcp")
	if err != nil || time.Since(began) > 0 {
		t.Fatalf("the header took %v: %v", time.Since(began), err)
	}
	t.Cleanup(func() { _ = res.Body.Close() })
	return res.Body, done
}

func TestAStreamSurvivesTenQuietMinutes(t *testing.T) {
	const comment = ": keep-alive\n"
	for name, c := range map[string]struct{ before, filler, after string }{
		"before the first event": {"", comment + "\n", "data: b\n\n"},
		"between events":         {"data: a\n\n", comment + "\n", "data: b\n\n"},
		"between CRLF events":    {"data: a\r\n\r\n", comment + "\n", "data: b\r\n\r\n"},
		"after a bare comment":   {": open\n", comment, "data: b\n\n"},
		"between two lines":      {"id: 1\r\n", comment, "data: b\n\n"},
		"within a line":          {"data: a", "", "b\n\n"},
		"within a CRLF":          {"data: a\r", "", "\ndata: b\r\n\r\n"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				body, done := relayed(t, func(w io.Writer) {
					_, _ = io.WriteString(w, c.before)
					time.Sleep(10*time.Minute + time.Second)
					_, _ = io.WriteString(w, c.after)
				})
				got, err := io.ReadAll(body)
				if want := c.before + strings.Repeat(c.filler, 40) + c.after; err != nil ||
					string(got) != want ||
					<-done != nil {
					t.Errorf("got %q, %v", got, err)
				}
			})
		})
	}
}

func TestALargeEventOfAnEncodedStreamLeavesAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		body, backend := io.Pipe()
		go func() {
			_, _ = backend.Write(make([]byte, bufferSize))
			time.Sleep(time.Minute)
			_ = backend.Close()
		}()
		header := http.Header{"Content-Type": {"text/event-stream"}, "Content-Encoding": {"br"}}
		reply := &http.Response{StatusCode: http.StatusOK, Header: header, ContentLength: -1, Body: body}
		client := &flushCounter{ResponseRecorder: httptest.NewRecorder()}
		go func() { _ = relay(client, reply, isReadableStream(reply)) }()
		synctest.Wait()
		if client.flushed != bufferSize {
			t.Errorf("%d of %d bytes have left", client.flushed, bufferSize)
		}
		time.Sleep(time.Minute)
	})
}

// flushCounter notes how much of the body had been written at the last flush.
type flushCounter struct {
	*httptest.ResponseRecorder
	flushed int
}

func (c *flushCounter) Flush() { c.flushed = c.Body.Len() }

func TestAClientThatStopsReadingIsDropped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		done := make(chan error, 1)
		conn := connectTo(t, func(w http.ResponseWriter, _ *http.Request) {
			done <- relay(w, &http.Response{StatusCode: http.StatusOK, ContentLength: -1, Body: http.NoBody}, true)
		})
		_, _ = io.WriteString(conn, "GET /mcp HTTP/1.1\r\nHost: usher.invalid\r\n\r\n")
		began := time.Now()
		if err := <-done; err == nil || time.Since(began) != 30*time.Second {
			t.Errorf("after %v: %v", time.Since(began), err)
		}
	})
}

// arrivals is a body whose parts arrive one by one. It notes the size of the buffer at each read.
type arrivals struct {
	parts   []int
	buffers []int
}

func (a *arrivals) Read(p []byte) (int, error) {
	a.buffers = append(a.buffers, len(p))
	if len(a.parts) == 0 {
		return 0, io.EOF
	}
	n := min(len(p), a.parts[0])
	a.parts[0] -= n
	if a.parts[0] == 0 {
		a.parts = a.parts[1:]
	}
	return n, nil
}

func TestABodyHasALargeBufferOnlyWhileItKeepsItFull(t *testing.T) {
	const small, large = bufferSize, largeBufferSize
	body := &arrivals{parts: []int{10, small + large + 20, 30}}
	var out strings.Builder
	if err := copyBody(&out, body); err != nil {
		t.Fatal(err)
	}
	if want := 10 + small + large + 20 + 30; out.Len() != want {
		t.Errorf("%d bytes have been passed on, want %d", out.Len(), want)
	}
	if want := []int{small, small, large, large, small, small}; !slices.Equal(body.buffers, want) {
		t.Errorf("the buffers had the sizes %v, want %v", body.buffers, want)
	}
}
