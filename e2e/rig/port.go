package rig

import (
	"fmt"
	"math/rand/v2"
	"net"
	"testing"
)

// FreeAddr reserves a loopback TCP address until the test ends, across restarts.
// The port lies below the range that systems hand out by themselves, and holding
// its UDP twin keeps other tests, in any process, from choosing it.
func FreeAddr(t testing.TB) string {
	t.Helper()
	for range 100 {
		addr := fmt.Sprintf("127.0.0.1:%d", 20000+rand.IntN(12000))
		twin, err := net.ListenPacket("udp", addr)
		if err != nil {
			continue
		}
		t.Cleanup(func() { _ = twin.Close() })
		if unbound(addr) {
			return addr
		}
	}
	t.Fatal("found no free loopback port")
	return ""
}

// unbound tries to listen on addr. A process forked meanwhile would hold the
// socket until it execs, but usher is forked later and listens later still.
func unbound(addr string) bool {
	l, err := net.Listen("tcp", addr)
	return err == nil && l.Close() == nil
}
