package inprocess

import (
	"context"
	"net"
	"sync"
)

// pipeListener is a net.Listener whose connections are in memory. A goroutine that waits on one is durably
// blocked, so the bubble's clock can move. A goroutine that waits on a socket would stop the clock.
type pipeListener struct {
	incoming  chan net.Conn
	closed    chan struct{}
	closeOnce sync.Once
}

func newPipeListener() *pipeListener {
	return &pipeListener{incoming: make(chan net.Conn), closed: make(chan struct{})}
}

// dial connects to l, whatever address is asked for.
func (l *pipeListener) dial(context.Context, string, string) (net.Conn, error) {
	clientEnd, serverEnd := net.Pipe()
	select {
	case l.incoming <- acceptedConn{serverEnd}:
		return clientEnd, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *pipeListener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.incoming:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

func (l *pipeListener) Close() error {
	l.closeOnce.Do(func() { close(l.closed) })
	return nil
}

func (l *pipeListener) Addr() net.Addr { return &net.TCPAddr{IP: net.IPv4(192, 0, 2, 1), Port: 443} }

// acceptedConn gives a pipe's peer an IP address, by which Usher keeps its rate limits.
type acceptedConn struct{ net.Conn }

func (acceptedConn) RemoteAddr() net.Addr {
	return &net.TCPAddr{IP: net.IPv4(192, 0, 2, 2), Port: 50000}
}
