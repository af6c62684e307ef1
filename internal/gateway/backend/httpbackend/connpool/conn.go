package connpool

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
	"sync"
	"sync/atomic"
	"time"
)

// writeBuffer holds the usual request whole.
type writeBuffer = [16 << 10]byte

var (
	writeBuffers = sync.Pool{New: func() any { return new(writeBuffer) }}
	errStale     = errors.New("the kept connection is no longer usable")
)

// conn is one of a Pool's connections.
type conn struct {
	pool      *Pool
	tcp       net.Conn
	socket    *socket
	limited   io.LimitedReader // tcp, bounded while a reply's header is read
	in        *bufio.Reader    // of limited
	close     func()           // a field, so that passing it on allocates nothing
	idleSince time.Time        // zero for a new one
}

func (p *Pool) dial(ctx context.Context) (*conn, error) {
	tcp, err := Dialer.DialContext(ctx, "tcp", p.address)
	if err != nil {
		return nil, err
	}
	c := &conn{pool: p, tcp: tcp, limited: io.LimitedReader{R: tcp}, close: func() { _ = tcp.Close() }}
	c.in = bufio.NewReader(&c.limited)
	c.socket, err = newSocket(tcp)
	if err != nil {
		c.close()
		return nil, err
	}
	return c, nil
}

func (c *conn) hasExpired() bool { return time.Since(c.idleSince) >= IdleTimeout }

// roundTrip sends r and reads the reply's header. mayRetry says that it failed before the server saw any of r.
// The connection is closed after an error, and when ctx ends before the reply has.
func (c *conn) roundTrip(ctx context.Context, r *Request) (reply *http.Response, mayRetry bool, err error) {
	unwatch := context.AfterFunc(ctx, c.close)
	mayRetry, err = c.write(r)
	if err == nil {
		reply, err = c.readHeader()
	}
	if err != nil {
		unwatch()
		c.close()
		return nil, mayRetry, cmp.Or(ctx.Err(), err)
	}
	reusable := !reply.Close && reply.StatusCode >= http.StatusOK
	reply.Body = &replyBody{conn: c, body: reply.Body, unwatch: unwatch, reusable: reusable}
	return reply, false, nil
}

func (c *conn) write(r *Request) (mayRetry bool, _ error) {
	buffer, _ := writeBuffers.Get().(*writeBuffer)
	release := func() { writeBuffers.Put(buffer) }
	request, err := r.appendTo(buffer[:0])
	if err != nil {
		release()
		return false, err // another connection would do no better
	}

	// The server may have closed a kept connection meanwhile, so the first write to one looks before it writes.
	isKept := !c.idleSince.IsZero()
	written := 0
	if isKept {
		written = c.socket.send(request, release)
	}
	if written == len(request) {
		return false, nil // send has released the buffer
	}
	defer writeBuffers.Put(buffer)
	if isKept && written == 0 {
		return true, errStale
	}
	n, err := c.tcp.Write(request[written:])
	return written+n == 0, err
}

// readHeader skips interim replies, which a slow call may send for minutes. They count towards the header's size.
func (c *conn) readHeader() (*http.Response, error) {
	c.limited.N = MaxReplyHeader
	for {
		reply, err := http.ReadResponse(c.in, nil)
		if err != nil && c.limited.N <= 0 {
			return nil, fmt.Errorf("its reply's header is larger than %d KiB", MaxReplyHeader>>10)
		}
		if err != nil {
			return nil, err
		}
		isInterim := reply.StatusCode/100 == 1 && reply.StatusCode != http.StatusSwitchingProtocols
		if !isInterim {
			c.limited.N = math.MaxInt64
			return reply, nil
		}
	}
}

// replyBody gives its connection back once the reply has been read to its end. Close may interrupt a Read.
type replyBody struct {
	conn     *conn
	body     io.Reader   // never closed, since that would read the rest
	unwatch  func() bool // stops the request's context from closing conn, and reports whether it was in time
	reusable bool
	ended    atomic.Pointer[error]
}

func (b *replyBody) Read(p []byte) (int, error) {
	if err := b.ended.Load(); err != nil {
		return 0, *err
	}
	n, err := b.body.Read(p)
	if err != nil {
		b.end(err, errors.Is(err, io.EOF))
	}
	return n, err
}

func (b *replyBody) Close() error {
	if b.ended.Load() == nil {
		b.end(http.ErrBodyReadAfterClose, b.body == http.NoBody)
	}
	return nil
}

// end keeps or closes the connection, once. Later reads return err. isWhole says that all of the reply has been read.
func (b *replyBody) end(err error, isWhole bool) {
	isFirst := b.ended.CompareAndSwap(nil, &err)
	if !isFirst {
		return
	}
	isOpen := b.unwatch()
	// Bytes after the end of the reply would be taken for the next caller's reply.
	if isOpen && isWhole && b.reusable && b.conn.in.Buffered() == 0 {
		b.conn.pool.put(b.conn)
	} else {
		b.conn.close()
	}
}
