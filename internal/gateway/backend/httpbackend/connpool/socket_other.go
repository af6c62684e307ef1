//go:build !unix

package connpool

import (
	"errors"
	"net"
)

// Without a way to see that an idle connection has been closed, servers are left to http.Transport.
const canPeek = false

type socket struct{}

func newSocket(net.Conn) (*socket, error) { return nil, errors.ErrUnsupported }

func (*socket) send([]byte, func()) int { return 0 }
