package gateway

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/net/http/httpguts"
)

// message is an HTTP request whose body is in memory.
type message struct {
	method, host string
	url          *url.URL
	header       http.Header
	identity     identity
	body         []byte
}

// appendTo writes m as HTTP/1.1.
func (m *message) appendTo(b []byte) ([]byte, error) {
	target := m.url.RequestURI()
	if strings.ContainsFunc(target, func(r rune) bool { return r <= ' ' || r == 0x7f }) || !httpguts.ValidHostHeader(m.host) {
		return b, errors.New("its URL has a space or a control character")
	}
	b = append(append(append(b, m.method...), ' '), target...)
	b = append(append(append(b, " HTTP/1.1\r\nHost: "...), m.host...), m.identity...)
	for name, values := range m.header {
		for _, value := range values {
			if !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
				return b, fmt.Errorf("the header %q cannot be sent", name)
			}
			b = append(append(append(append(b, "\r\n"...), name...), ": "...), value...)
		}
	}
	if m.method == http.MethodPost || len(m.body) > 0 {
		b = strconv.AppendInt(append(b, "\r\nContent-Length: "...), int64(len(m.body)), 10)
	}
	return append(append(b, "\r\n\r\n"...), m.body...), nil
}

// link is one of a pool's connections.
type link struct {
	pool   *pool
	conn   net.Conn
	socket *socket
	limit  io.LimitedReader
	in     *bufio.Reader
	close  func()
	since  time.Time // idle; zero for a new one
}

func newLink(p *pool, conn net.Conn) (l *link, err error) {
	l = &link{pool: p, conn: conn, limit: io.LimitedReader{R: conn}, close: func() { _ = conn.Close() }}
	l.in = bufio.NewReader(&l.limit)
	if l.socket, err = newSocket(conn); err != nil {
		l.close()
	}
	return l, err
}

// exchange sends m and reads the reply's header. Unless sent, the backend has seen none of m.
// The connection is closed after an error, and when ctx ends before the reply has.
func (l *link) exchange(ctx context.Context, m *message) (reply *http.Response, sent bool, err error) {
	unwatch := context.AfterFunc(ctx, l.close)
	if sent, err = l.write(m); err == nil {
		reply, err = l.readHeader()
	}
	if err != nil {
		unwatch()
		l.close()
		return nil, sent, cmp.Or(ctx.Err(), err)
	}
	reply.Body = &linkBody{link: l, body: reply.Body, unwatch: unwatch, reusable: !reply.Close && reply.StatusCode >= http.StatusOK}
	return reply, true, nil
}

var errStale = errors.New("the kept connection is no longer usable")

func (l *link) write(m *message) (sent bool, _ error) {
	buffer, _ := buffers.Get().(*[bufferSize]byte)
	request, err := m.appendTo(buffer[:0])
	var early int
	if err == nil && !l.since.IsZero() {
		if early = l.socket.send(request, func() { buffers.Put(buffer) }); early == len(request) {
			return true, nil
		}
	}
	defer buffers.Put(buffer)
	switch {
	case err != nil:
		return true, err // another connection would do no better
	case early == 0 && !l.since.IsZero():
		return false, errStale
	}
	n, err := l.conn.Write(request[early:])
	return early+n > 0, err
}

// readHeader skips interim replies, which a slow call may send for minutes. They count towards the header's size.
func (l *link) readHeader() (*http.Response, error) {
	l.limit.N = maxReplyHeader
	for {
		reply, err := http.ReadResponse(l.in, nil)
		switch {
		case err != nil && l.limit.N <= 0:
			return nil, fmt.Errorf("its reply's header is larger than %d KiB", maxReplyHeader>>10)
		case err != nil:
			return nil, err
		case reply.StatusCode/100 != 1 || reply.StatusCode == http.StatusSwitchingProtocols:
			l.limit.N = math.MaxInt64
			return reply, nil
		}
	}
}

// linkBody gives its connection back once the reply has been read to its end. Close may interrupt a Read.
type linkBody struct {
	link     *link
	body     io.Reader // never closed: that would read the rest
	unwatch  func() bool
	reusable bool
	ended    atomic.Pointer[error]
}

func (b *linkBody) Read(p []byte) (int, error) {
	if err := b.ended.Load(); err != nil {
		return 0, *err
	}
	n, err := b.body.Read(p)
	if err != nil {
		b.end(err, errors.Is(err, io.EOF) && b.reusable && b.link.in.Buffered() == 0)
	}
	return n, err
}

func (b *linkBody) Close() error {
	if b.ended.Load() == nil {
		b.end(http.ErrBodyReadAfterClose, b.body == http.NoBody && b.reusable && b.link.in.Buffered() == 0)
	}
	return nil
}

func (b *linkBody) end(err error, reuse bool) {
	switch {
	case !b.ended.CompareAndSwap(nil, &err):
	case b.unwatch() && reuse:
		b.link.pool.put(b.link)
	default:
		b.link.close()
	}
}
