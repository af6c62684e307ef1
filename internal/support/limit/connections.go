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
	// assumedDescriptors is the limit on open files where the system names none.
	assumedDescriptors = 16 << 10
	// reservedDescriptors are kept back for the database, the log and the like.
	reservedDescriptors = 64
	// evictionSample is how many connections are compared to find one to close.
	evictionSample = 64

	unavailableReply = "HTTP/1.1 503 Service Unavailable\r\n" +
		"Retry-After: 1\r\nContent-Length: 0\r\nConnection: close\r\n\r\n"
)

// MaxConnections returns how many clients can be served at once. Each may need a second descriptor for its backend.
func MaxConnections() int { return max(8, (maxDescriptors()-reservedDescriptors)/2) }

// connections bounds the connections of an http.Server. At the bound a new one takes the place of one that
// has been quiet for long, so that whoever merely holds connections open locks nobody out.
type connections struct {
	max     int
	log     *slog.Logger
	warning rate.Sometimes // limits how often the log says that connections are being closed

	mu   sync.RWMutex
	open map[net.Conn]*connection
}

type connection struct {
	lastActive atomic.Int64 // when it was accepted, or its latest request began or ended, in Unix nanoseconds
	protected  atomic.Int32 // how many calls of Protect have not been released
}

type connectionKey struct{}

// BoundConnections makes server keep at most max connections.
func BoundConnections(server *http.Server, max int, log *slog.Logger) {
	c := &connections{
		max:     max,
		log:     log,
		warning: rate.Sometimes{Interval: time.Minute},
		open:    map[net.Conn]*connection{},
	}
	server.ConnContext = c.accept
	server.ConnState = c.trackState
}

// Protect keeps the connection of a request from being closed to make room for another, until release is called.
// It is for requests that count against an account.
func Protect(ctx context.Context) (release func()) {
	state, ok := ctx.Value(connectionKey{}).(*connection)
	if !ok {
		return func() {}
	}
	state.protected.Add(1)
	return func() { state.protected.Add(-1) }
}

// accept is the server's ConnContext hook.
func (c *connections) accept(ctx context.Context, conn net.Conn) context.Context {
	state := new(connection)
	state.lastActive.Store(time.Now().UnixNano())
	surplus := c.add(conn, state)
	switch surplus {
	case nil: // There was room.
	case conn:
		c.refuse(conn)
	default:
		c.close(surplus)
	}
	return context.WithValue(ctx, connectionKey{}, state)
}

// add records conn, and returns the connection that must be closed to keep the bound. That is nil if there was room,
// and conn itself, unrecorded, if every other connection is protected.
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

// quietest returns the connection that has been quiet for longest among a sample of the unprotected ones, or nil if
// all are protected. The caller holds c.mu.
func (c *connections) quietest() (found net.Conn) {
	compared := 0
	for conn, state := range c.open {
		if state.protected.Load() > 0 {
			continue
		}
		if found == nil || state.lastActive.Load() < c.open[found].lastActive.Load() {
			found = conn
		}
		compared++
		if compared == evictionSample {
			break
		}
	}
	return found
}

// refuse closes a new connection. Over plain HTTP it answers 503 first; over TLS that would take a handshake.
func (c *connections) refuse(conn net.Conn) {
	if _, secure := conn.(*tls.Conn); !secure {
		_, _ = io.WriteString(conn, unavailableReply) // a new socket takes this without waiting
	}
	c.close(conn)
}

func (c *connections) close(conn net.Conn) {
	c.warning.Do(func() {
		c.log.Warn("closing connections to keep within the limit on open files; raise that limit if this lasts",
			"connections", c.max)
	})
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn() // closing the TLS connection itself may wait for the client
	}
	_ = conn.Close()
}

// trackState is the server's ConnState hook. It forgets a connection that has ended, and marks any other as active.
func (c *connections) trackState(conn net.Conn, newState http.ConnState) {
	if newState == http.StateClosed || newState == http.StateHijacked {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.open, conn)
		return
	}
	c.mu.RLock()
	defer c.mu.RUnlock()
	if state, ok := c.open[conn]; ok {
		state.lastActive.Store(time.Now().UnixNano())
	}
}
