package safehttp

import (
	"net/netip"
	"slices"
)

// globalIPv6 is the only IPv6 space in use for public hosts. Loopback, link-local, unique-local and multicast
// addresses lie outside it, and so do the mapped, compatible and NAT64 forms of IPv4.
var globalIPv6 = netip.MustParsePrefix("2000::/3")

// special lists the ranges that are set aside for other purposes than public hosts.
var special = []netip.Prefix{
	netip.MustParsePrefix("0.0.0.0/8"),       // this network
	netip.MustParsePrefix("10.0.0.0/8"),      // private
	netip.MustParsePrefix("100.64.0.0/10"),   // carrier-grade NAT
	netip.MustParsePrefix("127.0.0.0/8"),     // loopback
	netip.MustParsePrefix("169.254.0.0/16"),  // link-local
	netip.MustParsePrefix("172.16.0.0/12"),   // private
	netip.MustParsePrefix("192.0.0.0/24"),    // protocol assignments
	netip.MustParsePrefix("192.0.2.0/24"),    // documentation
	netip.MustParsePrefix("192.88.99.0/24"),  // 6to4 relays
	netip.MustParsePrefix("192.168.0.0/16"),  // private
	netip.MustParsePrefix("198.18.0.0/15"),   // benchmarks
	netip.MustParsePrefix("198.51.100.0/24"), // documentation
	netip.MustParsePrefix("203.0.113.0/24"),  // documentation
	netip.MustParsePrefix("224.0.0.0/4"),     // multicast
	netip.MustParsePrefix("240.0.0.0/4"),     // reserved, and broadcast
	netip.MustParsePrefix("2001::/23"),       // protocol assignments, with Teredo
	netip.MustParsePrefix("2001:db8::/32"),   // documentation
	netip.MustParsePrefix("2002::/16"),       // 6to4
	netip.MustParsePrefix("3fff::/20"),       // documentation
}

// isPublic reports whether a can be a host on the internet.
func isPublic(a netip.Addr) bool {
	isGlobalIPv6 := globalIPv6.Contains(a) && !isISATAP(a)
	return (a.Is4() || isGlobalIPv6) && !within(special, a)
}

// isISATAP reports whether a's interface identifier wraps an IPv4 address (RFC 5214 §6.1).
func isISATAP(a netip.Addr) bool {
	// The identifier then begins with 0000:5efe, apart from the two lowest bits of its first byte, which are flags.
	b := a.As16()
	return b[8]&^3 == 0 && b[9] == 0 && b[10] == 0x5e && b[11] == 0xfe
}

func within(ranges []netip.Prefix, a netip.Addr) bool {
	return slices.ContainsFunc(ranges, func(p netip.Prefix) bool { return p.Contains(a) })
}
