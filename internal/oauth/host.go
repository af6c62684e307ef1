package oauth

import (
	"net"
	"net/netip"
	"net/url"
	"strings"

	"golang.org/x/net/idna"
)

// IsLoopback reports whether host, without port or brackets, names this machine.
func IsLoopback(host string) bool {
	if addr, err := netip.ParseAddr(host); err == nil {
		return addr.IsLoopback()
	}
	return strings.EqualFold(host, "localhost")
}

// ASCIIHost returns host in lower case and punycode, the form in which a
// look-alike name shows itself.
func ASCIIHost(host string) string {
	if ascii, err := idna.Lookup.ToASCII(host); err == nil {
		return ascii
	}
	// Addresses, and names that DNS rules refuse, such as those with an underscore.
	ascii, _ := idna.Punycode.ToASCII(strings.ToLower(host))
	return Printable(ascii)
}

// Authority returns u's ASCIIHost, with its port unless that is the scheme's default.
func Authority(u *url.URL) string {
	host, port := ASCIIHost(u.Hostname()), u.Port()
	if port == "" || u.Scheme == "https" && port == "443" || u.Scheme == "http" && port == "80" {
		if strings.Contains(host, ":") {
			return "[" + host + "]"
		}
		return host
	}
	return net.JoinHostPort(host, port)
}

// Origin returns u's scheme and Authority, as a browser writes them.
func Origin(u *url.URL) string { return u.Scheme + "://" + Authority(u) }

// IsSecure reports whether raw is an https URL, or an http one on loopback.
func IsSecure(raw string) bool {
	u, err := url.Parse(raw)
	return err == nil && u.Hostname() != "" && u.User == nil && (u.Scheme == "https" || u.Scheme == "http" && IsLoopback(u.Hostname()))
}
