//go:build unix

package gateway

import (
	"errors"
	"net"
	"syscall"
)

const canPeek = true

// socket is the system calls behind a connection that has been idle.
type socket struct {
	raw     syscall.RawConn
	step    func(fd uintptr) bool
	request []byte
	release func()
	written int
	one     [1]byte
}

func newSocket(conn net.Conn) (s *socket, err error) {
	s = new(socket)
	s.step = s.peekAndWrite
	s.raw, err = conn.(syscall.Conn).SyscallConn()
	return s, err
}

// send writes nothing if the backend has closed the connection or written to it. If it can write
// all of request, it calls release and then waits for the reply, which spares a read that would find none.
func (s *socket) send(request []byte, release func()) (written int) {
	s.request, s.release, s.written = request, release, 0
	_ = s.raw.Read(s.step) // the next read or write meets the same error
	s.request, s.release = nil, nil
	return s.written
}

func (s *socket) peekAndWrite(fd uintptr) (done bool) {
	if s.written > 0 || !s.quiet(fd) {
		return true
	}
	n, _ := syscall.Write(int(fd), s.request)
	if s.written = max(n, 0); s.written < len(s.request) {
		return true
	}
	s.request = nil
	s.release()
	return false
}

// quiet reports whether the connection is open and has nothing to read. It does not wait.
func (s *socket) quiet(fd uintptr) bool {
	_, _, err := syscall.Recvfrom(int(fd), s.one[:], syscall.MSG_PEEK)
	return errors.Is(err, syscall.EAGAIN)
}
