package httpx

import (
	"context"
	"net/http"
	"net/netip"
	"slices"
	"strings"
)

type addressKey struct{}

// WithAddress records in each request's context where it came from.
// X-Forwarded-For counts only as far as trusted proxies wrote it.
func WithAddress(trusted []netip.Prefix, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ctx := context.WithValue(r.Context(), addressKey{}, addressOf(r, trusted))
		next.ServeHTTP(w, r.WithContext(ctx))
	})
}

// addressOf starts at the peer and walks back through X-Forwarded-For. Each proxy appends the address that called
// it, so an entry is believed only if the address after it is a trusted proxy.
func addressOf(r *http.Request, trusted []netip.Prefix) netip.Addr {
	addr := parseAddress(r.RemoteAddr)
	if len(trusted) == 0 {
		return addr
	}
	forwardedFor := strings.Join(r.Header.Values("X-Forwarded-For"), ",")
	for _, hop := range slices.Backward(strings.Split(forwardedFor, ",")) {
		earlier := parseAddress(strings.TrimSpace(hop))
		if !earlier.IsValid() || !isTrusted(addr, trusted) {
			break
		}
		addr = earlier
	}
	return addr
}

func isTrusted(addr netip.Addr, trusted []netip.Prefix) bool {
	return slices.ContainsFunc(trusted, func(p netip.Prefix) bool { return p.Contains(addr) })
}

// parseAddress reads an IP address with or without a port. For any other text it returns the invalid address.
func parseAddress(s string) netip.Addr {
	withPort, err := netip.ParseAddrPort(s)
	addr := withPort.Addr()
	if err != nil {
		addr, _ = netip.ParseAddr(s)
	}
	return addr.Unmap().WithZone("")
}

// Address returns the caller's address, or "" outside WithAddress.
func Address(ctx context.Context) string {
	addr, _ := ctx.Value(addressKey{}).(netip.Addr)
	if !addr.IsValid() {
		return ""
	}
	return addr.String()
}

// Network returns the key under which limits count the caller. That is its address for IPv4, and its /64 for IPv6,
// because an IPv6 caller can use every address in that network.
func Network(ctx context.Context) string {
	addr, _ := ctx.Value(addressKey{}).(netip.Addr)
	if addr.Is6() {
		return netip.PrefixFrom(addr, 64).Masked().String()
	}
	return Address(ctx)
}
