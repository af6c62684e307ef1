package rig

import (
	"io"
	"net"
	"net/http"
	"testing"
)

// TunnelTo is a proxy that connects every tunnel to address.
func TunnelTo(t testing.TB, address string) *Backend {
	return NewBackend(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodConnect {
			Answer(w, r)
			return
		}
		far, err := net.Dial("tcp", address)
		if err != nil {
			w.WriteHeader(http.StatusBadGateway)
			return
		}
		defer far.Close()
		near, _, err := http.NewResponseController(w).Hijack()
		if err != nil {
			return
		}
		defer near.Close()
		_, _ = io.WriteString(near, "HTTP/1.1 200 OK\r\n\r\n")
		go func() { _, _ = io.Copy(near, far) }()
		_, _ = io.Copy(far, near)
	})
}
