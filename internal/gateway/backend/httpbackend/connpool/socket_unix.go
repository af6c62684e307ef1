//go:build unix

package connpool

import (
	"errors"
	"net"
	"syscall"
)

const canPeek = true

// socket makes the system calls behind a connection that has been idle.
type socket struct {
	raw  syscall.RawConn
	step func(fd uintptr) bool // peekAndWrite, bound once so that send allocates nothing

	// The arguments and the result of the send that is under way.
	request []byte
	release func()
	written int

	peeked [1]byte
}

func newSocket(conn net.Conn) (*socket, error) {
	raw, err := conn.(syscall.Conn).SyscallConn()
	if err != nil {
		return nil, err
	}
	s := &socket{raw: raw}
	s.step = s.peekAndWrite
	return s, nil
}

// send writes nothing if the server has closed the connection or written to it. If it can write all
// of request, it calls release and then waits for the reply, which spares a read that would find none.
func (s *socket) send(request []byte, release func()) (written int) {
	s.request = request
	s.release = release
	s.written = 0
	_ = s.raw.Read(s.step) // the next read or write meets the same error
	s.request = nil
	s.release = nil
	return s.written
}

// peekAndWrite is called by RawConn.Read. If it returns false, it is called again once there is something to read.
func (s *socket) peekAndWrite(fd uintptr) (done bool) {
	hasReply := s.written > 0
	if hasReply || !s.quiet(fd) {
		return true
	}
	n, _ := syscall.Write(int(fd), s.request)
	s.written = max(n, 0)
	if s.written < len(s.request) {
		return true
	}
	s.request = nil
	s.release()
	return false
}

// quiet reports whether the connection is open and has nothing to read. It does not wait.
func (s *socket) quiet(fd uintptr) bool {
	_, _, err := syscall.Recvfrom(int(fd), s.peeked[:], syscall.MSG_PEEK)
	return errors.Is(err, syscall.EAGAIN)
}
