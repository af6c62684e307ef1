//go:build unix

package connpool

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"testing"
	"time"
)

func TestAStaleConnectionIsPassedOver(t *testing.T) {
	for name, spoil := range map[string]func(*net.TCPConn){
		"closed":      func(c *net.TCPConn) { _ = c.Close() },
		"half closed": func(c *net.TCPConn) { _ = c.CloseWrite() },
		"reset":       func(c *net.TCPConn) { _, _ = c.SetLinger(0), c.Close() },
		"written to":  func(c *net.TCPConn) { say(c, "HTTP/1.1 408 Request Timeout\r\nContent-Length: 0\r\n\r\n") },
	} {
		t.Run(name, func(t *testing.T) {
			far := make(chan *net.TCPConn, 1)
			w := newWire(t, func(conn net.Conn, _ string) { say(conn, okReply); far <- conn.(*net.TCPConn) })
			if _, _, err := w.call(t.Context(), "call"); err != nil {
				t.Fatal(err)
			}
			l := w.idle()[0]
			spoil(<-far)
			w.eventually("that to arrive", func() (arrived bool) {
				_ = l.socket.raw.Control(func(fd uintptr) { arrived = !l.socket.quiet(fd) })
				return arrived
			})
			w.works()
			w.counts(2, 2)
		})
	}
}

func TestACallOfWhichNothingWasWrittenIsSentAgain(t *testing.T) {
	w := newWire(t, nil)
	w.works()
	_ = w.idle()[0].tcp.(*net.TCPConn).CloseWrite()
	w.works()
	w.counts(2, 2)
}

func TestACallThatTheSocketTakesInPartsArrivesWhole(t *testing.T) {
	call := strings.Repeat("0123456789", 1<<20)
	w := newWire(t, func(conn net.Conn, body string) {
		if say(conn, okReply); body != call {
			t.Errorf("%d bytes arrived, and not those that were sent", len(body))
		}
	})
	w.works()
	if _, _, err := w.call(t.Context(), call); err != nil {
		t.Fatal(err)
	}
	w.counts(1, 2)
}

func TestACallThatWasResetIsNotSentAgain(t *testing.T) {
	w := newWire(t, func(conn net.Conn, _ string) { _, _ = conn.(*net.TCPConn).SetLinger(0), conn.Close() })
	w.works()
	if _, _, err := w.call(t.Context(), "call"); err == nil {
		t.Error("no error")
	}
	if n := w.requests.Load(); n != 2 {
		t.Errorf("the backend got %d requests for 2", n)
	}
}

func TestCancellingHangsUp(t *testing.T) {
	for name, sent := range map[string]string{
		"before the header":         "",
		"within a sized body":       "HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\na",
		"within a body without end": "HTTP/1.1 200 OK\r\n\r\na",
	} {
		t.Run(name, func(t *testing.T) {
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			w := newWire(t, func(conn net.Conn, _ string) {
				if say(conn, sent); sent == "" {
					cancel()
				}
			})
			reply, err := w.pool.RoundTrip(ctx, w.message("call"))
			if err == nil {
				cancel()
				if _, err := io.ReadAll(reply.Body); err == nil {
					t.Error("half a reply passed for a whole")
				}
			} else if sent != "" || !errors.Is(err, context.Canceled) {
				t.Error(err)
			}
			w.allClosed()
			if _, _, err := w.call(ctx, "call"); !errors.Is(err, context.Canceled) {
				t.Errorf("a call that was cancelled beforehand: %v", err)
			}
			w.counts(1, 1)
		})
	}
}

func TestClosingAReplyEarlyHangsUp(t *testing.T) {
	w := newWire(t, func(conn net.Conn, _ string) {
		say(conn, "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n")
	})
	reply, err := w.pool.RoundTrip(t.Context(), w.message("call"))
	if err != nil {
		t.Fatal(err)
	}
	read := make(chan error)
	go func() { _, err := io.ReadAll(reply.Body); read <- err }()
	if _ = reply.Body.Close(); <-read == nil {
		t.Error("half a reply passed for a whole")
	}
	w.allClosed()
}

func TestCallersThatLeaveDisturbNobodyElse(t *testing.T) {
	w := newWire(t, func(conn net.Conn, body string) {
		say(conn, fmt.Sprintf("HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n", len(body)))
		say(conn, body)
	})
	var callers sync.WaitGroup
	for caller := range 8 {
		callers.Go(func() {
			for i := range 100 {
				ctx, cancel := context.WithCancel(t.Context())
				leaves, want := caller%2 == 0, fmt.Sprint(caller, " ", i)
				if leaves {
					time.AfterFunc(time.Duration(i)*5*time.Microsecond, cancel)
				}
				if _, got, err := w.call(ctx, want); err == nil && got != want || err != nil && !leaves {
					t.Errorf("%s got %q, %v", want, got, err)
				}
				cancel()
			}
		})
	}
	callers.Wait()
}

func TestIdleConnectionsAreClosed(t *testing.T) {
	w := newWire(t, nil)
	age := func() {
		w.pool.mu.Lock()
		defer w.pool.mu.Unlock()
		w.pool.idle[0].idleSince = time.Now().Add(-IdleTimeout)
	}
	w.works()
	age()
	w.works()
	w.counts(2, 2)
	age()
	w.pool.mu.Lock()
	w.pool.reaper.Reset(0)
	w.pool.mu.Unlock()
	w.allClosed()

	w.pool.Close()
	w.works() // a call that outlasts its pool
	w.allClosed()
}
