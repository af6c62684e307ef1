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

func addressOf(r *http.Request, trusted []netip.Prefix) netip.Addr {
	addr := parseAddress(r.RemoteAddr)
	if len(trusted) == 0 {
		return addr
	}
	hops := strings.Split(strings.Join(r.Header.Values("X-Forwarded-For"), ","), ",")
	for _, hop := range slices.Backward(hops) {
		earlier := parseAddress(strings.TrimSpace(hop))
		if !earlier.IsValid() || !slices.ContainsFunc(trusted, func(p netip.Prefix) bool { return p.Contains(addr) }) {
			break
		}
		addr = earlier
	}
	return addr
}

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
	if addr, _ := ctx.Value(addressKey{}).(netip.Addr); addr.IsValid() {
		return addr.String()
	}
	return ""
}

// Network is Address as limits count it: an IPv6 caller holds a whole /64.
func Network(ctx context.Context) string {
	if addr, _ := ctx.Value(addressKey{}).(netip.Addr); addr.Is6() {
		return netip.PrefixFrom(addr, 64).Masked().String()
	}
	return Address(ctx)
}
