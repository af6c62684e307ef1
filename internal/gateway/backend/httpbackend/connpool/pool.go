// Package connpool sends HTTP/1.1 requests to one plain-http server over kept connections.
//
// Unlike http.Transport it writes and reads on its caller's goroutine, which saves four hand-overs between
// goroutines for each request. Replies are parsed by net/http. Call New.
package connpool

import (
	"cmp"
	"context"
	"net"
	"net/http"
	"net/url"
	"sync"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
)

const (
	// IdleTimeout is short because Node and uvicorn hang up after 5 s. A call sent just then could not be repeated.
	IdleTimeout = 4 * time.Second
	// MaxIdle is how many connections are kept.
	MaxIdle = 512
	// MaxReplyHeader is the size of a reply's header, together with its interim replies.
	MaxReplyHeader = 64 << 10
	// MaxBody is the largest body to give a Pool: a socket takes that much though nobody reads it. While a larger
	// one is written, the server's early reply must be read, which takes a second goroutine.
	MaxBody = 32 << 10
)

// Dialer opens the connections.
var Dialer = net.Dialer{Timeout: 10 * time.Second}

// Pool is safe for concurrent use.
type Pool struct {
	address string

	mu     sync.Mutex
	idle   []*conn     // the oldest first
	reaper *time.Timer // nil while no call of reap is due
	closed bool
}

// New returns nil for a server that a Pool cannot reach, which is then left to http.Transport.
func New(u *url.URL) *Pool {
	isASCII := oauth.ASCIIHost(u.Hostname()) == u.Hostname()
	if u.Scheme != "http" || !canPeek || !isASCII {
		return nil
	}
	return &Pool{address: net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), "80"))}
}

// RoundTrip sends r, and returns the reply once its header has come. It sends r again only if none of it was written.
func (p *Pool) RoundTrip(ctx context.Context, r *Request) (*http.Response, error) {
	for {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		kept := p.take()
		if kept == nil {
			return p.roundTripAnew(ctx, r)
		}
		reply, mayRetry, err := kept.roundTrip(ctx, r)
		if !mayRetry {
			return reply, err
		}
	}
}

func (p *Pool) roundTripAnew(ctx context.Context, r *Request) (*http.Response, error) {
	c, err := p.dial(ctx)
	if err != nil {
		return nil, err
	}
	reply, _, err := c.roundTrip(ctx, r)
	return reply, err
}

// take returns the connection that was used last, or nil.
func (p *Pool) take() *conn {
	for {
		c := p.pop()
		if c == nil || !c.hasExpired() {
			return c
		}
		c.close()
	}
}

func (p *Pool) pop() *conn {
	p.mu.Lock()
	defer p.mu.Unlock()
	last := len(p.idle) - 1
	if last < 0 {
		return nil
	}
	c := p.idle[last]
	p.idle[last] = nil
	p.idle = p.idle[:last]
	return c
}

func (p *Pool) put(c *conn) {
	c.idleSince = time.Now()
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed || len(p.idle) == MaxIdle {
		c.close()
		return
	}
	p.idle = append(p.idle, c)
	if p.reaper == nil {
		p.reaper = time.AfterFunc(IdleTimeout, p.reap)
	}
}

// reap closes the connections that have been idle for too long, or all of them once p is closed.
func (p *Pool) reap() {
	p.mu.Lock()
	defer p.mu.Unlock()
	var kept []*conn
	for _, c := range p.idle {
		if p.closed || c.hasExpired() {
			c.close()
		} else {
			kept = append(kept, c)
		}
	}
	p.idle = kept
	p.reaper = nil
	if len(p.idle) > 0 {
		p.reaper = time.AfterFunc(IdleTimeout/4, p.reap)
	}
}

// Close closes the idle connections now, and the others when their replies end.
func (p *Pool) Close() {
	p.mu.Lock()
	p.closed = true
	p.mu.Unlock()
	p.reap()
}
