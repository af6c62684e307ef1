//go:build unix

package gateway

import (
	"errors"
	"net"
	"syscall"
)

const canPeek = true

// peeker returns a check that conn is open and has nothing to read. It does not wait.
func peeker(conn net.Conn) func() bool {
	raw, err := conn.(syscall.Conn).SyscallConn()
	var one [1]byte
	var quiet bool
	peek := func(fd uintptr) {
		_, _, err := syscall.Recvfrom(int(fd), one[:], syscall.MSG_PEEK)
		quiet = errors.Is(err, syscall.EAGAIN)
	}
	return func() bool { return err == nil && raw.Control(peek) == nil && quiet }
}
