//go:build unix

package connpool

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"reflect"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/internal/gateway/backend"
)

func TestEveryShapeOfReply(t *testing.T) {
	const head, chunked = "HTTP/1.1 200 OK\r\n", "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n"
	const processing = "HTTP/1.1 102 Processing\r\n\r\n"
	long := strings.Repeat("x", 2*MaxReplyHeader)
	for name, c := range map[string]struct {
		sent          string
		hangsUp, kept bool
		status        int
		body, fault   string
	}{
		"sized": {sent: okReply, status: 200, body: "ok", kept: true},
		"long": {
			sent:   fmt.Sprintf("%sContent-Length: %d\r\n\r\n%s", head, len(long), long),
			status: 200,
			body:   long,
			kept:   true,
		},
		"empty":      {sent: "HTTP/1.1 202 Accepted\r\nContent-Length: 0\r\n\r\n", status: 202, kept: true},
		"no content": {sent: "HTTP/1.1 204 No Content\r\n\r\n", status: 204, kept: true},
		"chunked": {
			sent:   chunked + "1\r\na\r\n2;x=y\r\nbc\r\n0\r\n\r\n",
			status: 200,
			body:   "abc",
			kept:   true,
		},
		"with a trailer": {sent: chunked + "1\r\na\r\n0\r\nX: y\r\n\r\n", status: 200, body: "a", kept: true},
		"after interim ones": {
			sent:   "HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 103 Early Hints\r\nLink: <a>\r\n\r\n" + okReply,
			status: 200,
			body:   "ok",
			kept:   true,
		},
		"after a long wait":  {sent: strings.Repeat(processing, 500) + okReply, status: 200, body: "ok", kept: true},
		"ended by closing":   {sent: head + "\r\nall", hangsUp: true, status: 200, body: "all"},
		"the last":           {sent: head + "Connection: close\r\nContent-Length: 1\r\n\r\na", status: 200, body: "a"},
		"HTTP/1.0":           {sent: "HTTP/1.0 200 OK\r\nContent-Length: 1\r\n\r\na", status: 200, body: "a"},
		"an upgrade":         {sent: "HTTP/1.1 101 Switching Protocols\r\nUpgrade: x\r\n\r\n", status: 101},
		"a status below 100": {sent: "HTTP/1.1 099 Odd\r\nContent-Length: 0\r\n\r\n", status: 99},
		"two replies": {
			sent:   head + "Content-Length: 1\r\n\r\na" + head + "Content-Length: 1\r\n\r\nb",
			status: 200,
			body:   "a",
		},
		"surplus chunks":    {sent: chunked + "1\r\na\r\n0\r\n\r\n1\r\nb\r\n", status: 200, body: "a"},
		"a 204 with a body": {sent: "HTTP/1.1 204 No Content\r\nContent-Length: 1\r\n\r\na", status: 204},
		"none":              {hangsUp: true, fault: "EOF"},
		"a cut header":      {sent: head + "Content-Length: 0\r\n", hangsUp: true, fault: "EOF"},
		"a cut body": {
			sent:    head + "Content-Length: 9\r\n\r\nabc",
			hangsUp: true,
			status:  200,
			body:    "abc",
			fault:   "unexpected EOF",
		},
		"a cut chunk": {
			sent:    chunked + "9\r\nabc",
			hangsUp: true,
			status:  200,
			body:    "abc",
			fault:   "unexpected EOF",
		},
		"no last chunk": {
			sent:    chunked + "1\r\na\r\n",
			hangsUp: true,
			status:  200,
			body:    "a",
			fault:   "unexpected EOF",
		},
		"a wrong chunk":      {sent: chunked + "zz\r\n", status: 200, fault: "chunk length"},
		"an endless trailer": {sent: chunked + "0\r\nX: " + long, status: 200, fault: "trailer"},
		"two lengths": {
			sent:  head + "Content-Length: 1\r\nContent-Length: 2\r\n\r\nab",
			fault: "Content-Length",
		},
		"another protocol":  {sent: "SSH-2.0-x\r\n", fault: "malformed"},
		"an endless header": {sent: head + "X: " + long, fault: "larger than 64 KiB"},
		"only interim ones": {sent: strings.Repeat(processing, 3000), fault: "larger than 64 KiB"},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWire(t, func(conn net.Conn, _ string) {
				if say(conn, c.sent); c.hangsUp {
					_ = conn.Close()
				}
			})
			w.works() // so that the call goes over a kept connection, where repeating it would be tempting
			status, body, err := w.call(t.Context(), "call")
			if status != c.status || body != c.body ||
				(err == nil) != (c.fault == "") ||
				err != nil && !strings.Contains(err.Error(), c.fault) {
				t.Errorf("got %d, %.40q, %v", status, body, err)
			}
			if kept := len(w.idle()) == 1; kept != c.kept {
				t.Errorf("the connection is kept: %v", kept)
			}
			if w.works(); w.requests.Load() != 3 {
				t.Errorf("the backend got %d requests for 3", w.requests.Load())
			}
		})
	}
}

func TestARequestReadsBackAsItWasMeant(t *testing.T) {
	u := &url.URL{Path: "/a b", RawQuery: "key=1"}
	m := Request{
		Method: http.MethodPost,
		Host:   "backend.invalid",
		URL:    u,
		Header: http.Header{"Accept": {"a", "b"}},
		Body:   []byte("GET / HTTP/1.1\r\n\r\n"),
	}
	m.Lines = "\r\nX-Forwarded-User: a: b\r\nX-Usher-Scope: c"
	text, err := m.appendTo(nil)
	if err != nil {
		t.Fatal(err)
	}
	in := bufio.NewReader(bytes.NewReader(text))
	r, err := http.ReadRequest(in)
	if err != nil {
		t.Fatal(err)
	}
	body, _ := io.ReadAll(r.Body)
	if r.Host != m.Host || r.RequestURI != "/a%20b?key=1" ||
		len(r.Header["Accept"]) != 2 ||
		!bytes.Equal(body, m.Body) || in.Buffered() > 0 {
		t.Errorf("wrote %q", text)
	}
	delete(r.Header, "Content-Length")
	if backend.HeaderLines(m.Lines).AddTo(m.Header); !reflect.DeepEqual(r.Header, m.Header) {
		t.Errorf("the pool sends %v, and http.Transport %v", r.Header, m.Header)
	}
}

func TestTextCannotLeaveItsPlaceInARequest(t *testing.T) {
	w := newWire(t, func(conn net.Conn, _ string) { say(conn, okReply) })
	for name, spoil := range map[string]func(*Request){
		"value": func(m *Request) { m.Header["A"] = []string{"a\r\nB: b"} },
		"name":  func(m *Request) { m.Header["A: a\r\nB"] = []string{"b"} },
		"host":  func(m *Request) { m.Host = "a\r\nB: b" },
		"query": func(m *Request) { m.URL = &url.URL{Path: "/", RawQuery: "a HTTP/1.1\r\nB: b"} },
	} {
		m := w.message("call")
		spoil(m)
		if _, err := w.pool.RoundTrip(t.Context(), m); err == nil || w.requests.Load() > 0 {
			t.Errorf("a line break in the %s was sent", name)
		}
	}
}
