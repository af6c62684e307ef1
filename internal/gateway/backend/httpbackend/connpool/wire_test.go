//go:build unix

package connpool

import (
	"bufio"
	"context"
	"io"
	"net"
	"net/http"
	"net/url"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

const okReply = "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok"

// wire is a pool, and a backend whose bytes the test writes.
type wire struct {
	*testing.T
	pool                  *Pool
	url                   *url.URL
	dials, open, requests atomic.Int32
}

// newWire calls answer with each request's body. A request without one gets okReply.
// The test fails unless every connection is closed once the pool is.
func newWire(t *testing.T, answer func(conn net.Conn, body string)) *wire {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	w := &wire{T: t, url: &url.URL{Scheme: "http", Host: l.Addr().String(), Path: "/mcp"}}
	w.pool = New(w.url)
	serve := func(conn net.Conn) {
		defer w.open.Add(-1)
		defer conn.Close()
		for in := bufio.NewReader(conn); ; {
			r, err := http.ReadRequest(in)
			if err != nil {
				return
			}
			body, _ := io.ReadAll(r.Body)
			if w.requests.Add(1); len(body) == 0 {
				say(conn, okReply)
			} else {
				answer(conn, string(body))
			}
		}
	}
	var accepting sync.WaitGroup
	accepting.Go(func() {
		for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
			w.dials.Add(1)
			w.open.Add(1)
			go serve(conn)
		}
	})
	t.Cleanup(func() {
		_ = l.Close()
		accepting.Wait()
		w.pool.Close()
		w.allClosed()
	})
	return w
}

func say(conn net.Conn, text string) { _, _ = io.WriteString(conn, text) }

func (w *wire) message(body string) *Request {
	return &Request{Method: http.MethodPost, Host: w.url.Host, URL: w.url, Header: http.Header{}, Body: []byte(body)}
}

func (w *wire) call(ctx context.Context, body string) (status int, text string, err error) {
	reply, err := w.pool.RoundTrip(ctx, w.message(body))
	if err != nil {
		return 0, "", err
	}
	defer reply.Body.Close()
	all, err := io.ReadAll(reply.Body)
	return reply.StatusCode, string(all), err
}

// works checks that a call gets its own reply.
func (w *wire) works() {
	w.Helper()
	if _, text, err := w.call(w.Context(), ""); text != "ok" || err != nil {
		w.Fatalf("got %q, %v", text, err)
	}
}

func (w *wire) idle() []*conn {
	w.pool.mu.Lock()
	defer w.pool.mu.Unlock()
	return append([]*conn(nil), w.pool.idle...)
}

func (w *wire) counts(dials, requests int32) {
	w.Helper()
	if d, r := w.dials.Load(), w.requests.Load(); d != dials || r != requests {
		w.Errorf("%d connections and %d requests, want %d and %d", d, r, dials, requests)
	}
}

func (w *wire) allClosed() {
	w.Helper()
	w.eventually("every connection to close", func() bool { return w.open.Load() == 0 })
}

func (w *wire) eventually(what string, ok func() bool) {
	w.Helper()
	for deadline := time.Now().Add(time.Minute); !ok(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			w.Fatal("gave up waiting for", what)
		}
	}
}
