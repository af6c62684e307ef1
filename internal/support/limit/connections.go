package limit

import (
	"context"
	"crypto/tls"
	"io"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

const (
	assumedDescriptors = 16 << 10 // where the system names no limit
	ownDescriptors     = 64       // for the database, the log and the like
	// candidates is how many connections are compared to find one to close.
	candidates = 64

	fullReply = "HTTP/1.1 503 Service Unavailable\r\nRetry-After: 1\r\nContent-Length: 0\r\nConnection: close\r\n\r\n"
)

// MaxConnections returns how many clients can be served at once. Each may need a second descriptor for its backend.
func MaxConnections() int { return max(8, (maxDescriptors()-ownDescriptors)/2) }

// connections bounds the connections of an http.Server. At the bound a new one takes the place of one that
// has been quiet for long, so that whoever merely holds connections open locks nobody out.
type connections struct {
	max  int
	log  *slog.Logger
	full rate.Sometimes

	mu   sync.RWMutex
	open map[net.Conn]*connection
}

type connection struct {
	since     atomic.Int64 // when it was accepted, or its latest request began or ended
	protected atomic.Int32
}

type connectionKey struct{}

// BoundConnections makes server keep at most max connections.
func BoundConnections(server *http.Server, max int, log *slog.Logger) {
	c := &connections{max: max, log: log, full: rate.Sometimes{Interval: time.Minute}, open: map[net.Conn]*connection{}}
	server.ConnContext, server.ConnState = c.accept, c.note
}

// Protect keeps the connection of a request from being closed for another, until release is called.
// It is for requests that count against an account.
func Protect(ctx context.Context) (release func()) {
	state, ok := ctx.Value(connectionKey{}).(*connection)
	if !ok {
		return func() {}
	}
	state.protected.Add(1)
	return func() { state.protected.Add(-1) }
}

func (c *connections) accept(ctx context.Context, conn net.Conn) context.Context {
	state := new(connection)
	state.since.Store(time.Now().UnixNano())
	switch surplus := c.add(conn, state); surplus {
	case nil:
	case conn:
		c.refuse(conn)
	default:
		c.close(surplus)
	}
	return context.WithValue(ctx, connectionKey{}, state)
}

// add records conn. It returns the connection that must go to keep the bound, which may be conn, or nil.
func (c *connections) add(conn net.Conn, state *connection) (surplus net.Conn) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.open) >= c.max {
		surplus = c.quietest()
		if surplus == nil {
			return conn
		}
		delete(c.open, surplus)
	}
	c.open[conn] = state
	return surplus
}

func (c *connections) quietest() (found net.Conn) {
	compared := 0
	for conn, state := range c.open {
		if state.protected.Load() > 0 {
			continue
		}
		if found == nil || state.since.Load() < c.open[found].since.Load() {
			found = conn
		}
		compared++
		if compared == candidates {
			break
		}
	}
	return found
}

func (c *connections) refuse(conn net.Conn) {
	if _, secure := conn.(*tls.Conn); !secure {
		_, _ = io.WriteString(conn, fullReply) // a new socket takes this without waiting
	}
	c.close(conn)
}

func (c *connections) close(conn net.Conn) {
	c.full.Do(func() {
		c.log.Warn("closing connections to keep within the limit on open files; raise that limit if this lasts", "connections", c.max)
	})
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn() // its own Close may wait for the client
	}
	_ = conn.Close()
}

func (c *connections) note(conn net.Conn, now http.ConnState) {
	if now == http.StateClosed || now == http.StateHijacked {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.open, conn)
		return
	}
	c.mu.RLock()
	defer c.mu.RUnlock()
	if state := c.open[conn]; state != nil {
		state.since.Store(time.Now().UnixNano())
	}
}
