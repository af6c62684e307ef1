package gateway

import (
	"cmp"
	"context"
	"net"
	"net/http"
	"net/url"
	"slices"
	"sync"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
)

const (
	// idleTimeout is short because Node and uvicorn hang up after 5 s. A call sent just then could not be repeated.
	idleTimeout    = 4 * time.Second
	maxIdle        = 512
	maxReplyHeader = 64 << 10
	// maxDirectBody is what a socket takes without its reader. For more, a backend's early reply must be read meanwhile.
	maxDirectBody = 32 << 10
)

var dialer = net.Dialer{Timeout: 10 * time.Second}

// newTransport has no Proxy: the environment must not divert callers' identities. It speaks no HTTP/2,
// in which net/http sends a request again after some resets, though the backend may have acted on it.
func newTransport() *http.Transport {
	return &http.Transport{
		DialContext: dialer.DialContext, TLSHandshakeTimeout: 10 * time.Second, DisableCompression: true,
		MaxIdleConnsPerHost: maxIdle, IdleConnTimeout: idleTimeout, MaxResponseHeaderBytes: maxReplyHeader,
	}
}

// pool keeps the connections to one plain HTTP backend. Unlike http.Transport it
// writes and reads on its caller's goroutine, which saves four hand-overs for each call.
type pool struct {
	address string

	mu     sync.Mutex
	idle   []*link // the oldest first
	reaper *time.Timer
	closed bool
}

// newPool returns nil for a backend that is left to http.Transport.
func newPool(u *url.URL) *pool {
	if u.Scheme != "http" || !canPeek || oauth.ASCIIHost(u.Hostname()) != u.Hostname() {
		return nil
	}
	return &pool{address: net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), "80"))}
}

// roundTrip sends a request again only if none of it was written.
func (p *pool) roundTrip(ctx context.Context, r *message) (*http.Response, error) {
	for {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		l := p.take()
		reused := l != nil
		if !reused {
			conn, err := dialer.DialContext(ctx, "tcp", p.address)
			if err == nil {
				l, err = newLink(p, conn)
			}
			if err != nil {
				return nil, err
			}
		}
		if reply, sent, err := l.exchange(ctx, r); sent || !reused {
			return reply, err
		}
	}
}

// take returns the connection that was used last, or nil.
func (p *pool) take() *link {
	for {
		p.mu.Lock()
		last := len(p.idle) - 1
		if last < 0 {
			p.mu.Unlock()
			return nil
		}
		l := p.idle[last]
		p.idle[last], p.idle = nil, p.idle[:last]
		p.mu.Unlock()
		if time.Since(l.since) < idleTimeout {
			return l
		}
		l.close()
	}
}

func (p *pool) put(l *link) {
	l.since = time.Now()
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed || len(p.idle) == maxIdle {
		l.close()
		return
	}
	if p.idle = append(p.idle, l); p.reaper == nil {
		p.reaper = time.AfterFunc(idleTimeout, p.reap)
	}
}

func (p *pool) reap() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.idle = slices.DeleteFunc(p.idle, func(l *link) bool {
		old := p.closed || time.Since(l.since) >= idleTimeout
		if old {
			l.close()
		}
		return old
	})
	if p.reaper = nil; len(p.idle) > 0 {
		p.reaper = time.AfterFunc(idleTimeout/4, p.reap)
	}
}

func (p *pool) close() {
	p.mu.Lock()
	p.closed = true
	p.mu.Unlock()
	p.reap()
}
