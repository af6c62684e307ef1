package rig

import (
	"fmt"
	"math/rand/v2"
	"net"
	"testing"
)

// FreeAddr reserves a loopback TCP address until the test ends, across restarts.
// The port lies below the range that systems hand out by themselves, and holding
// the same UDP port keeps other tests, in any process, from choosing it.
func FreeAddr(t testing.TB) string {
	t.Helper()
	for range 100 {
		addr := fmt.Sprintf("127.0.0.1:%d", 20000+rand.IntN(12000))
		reservation, err := net.ListenPacket("udp", addr)
		if err != nil {
			continue
		}
		t.Cleanup(func() { _ = reservation.Close() })
		if err := tryListening(addr); err == nil {
			return addr
		}
	}
	t.Fatal("found no free loopback port")
	return ""
}

// tryListening listens on addr and stops again. A process forked meanwhile would hold the
// socket until it execs, but usher is forked later and listens later still.
func tryListening(addr string) error {
	l, err := net.Listen("tcp", addr)
	if err != nil {
		return err
	}
	return l.Close()
}
