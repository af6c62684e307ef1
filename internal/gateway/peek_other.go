//go:build !unix

package gateway

import "net"

// Without a way to see that an idle connection has been closed, backends are left to http.Transport.
const canPeek = false

func peeker(net.Conn) func() bool { return func() bool { return false } }
