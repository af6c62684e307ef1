package oauth

import (
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"strings"

	"golang.org/x/net/idna"
)

// IsLoopback reports whether host, without port or brackets, names this machine.
func IsLoopback(host string) bool {
	addr, err := netip.ParseAddr(host)
	if err == nil {
		return addr.IsLoopback()
	}
	return strings.EqualFold(host, "localhost")
}

// ASCIIHost returns host in lower case and punycode, the form in which a
// look-alike name shows itself.
func ASCIIHost(host string) string {
	ascii, err := idna.Lookup.ToASCII(host)
	if err == nil {
		return ascii
	}
	// host is an IP address, or a name that the rules of DNS refuse, such as one with an underscore.
	ascii, _ = idna.Punycode.ToASCII(strings.ToLower(host))
	return Printable(ascii)
}

// Authority returns u's ASCIIHost, with its port unless that is the scheme's default.
func Authority(u *url.URL) string {
	host := ASCIIHost(u.Hostname())
	port := u.Port()
	isDefaultPort := (u.Scheme == "https" && port == "443") || (u.Scheme == "http" && port == "80")
	if port != "" && !isDefaultPort {
		return net.JoinHostPort(host, port)
	}
	if strings.Contains(host, ":") { // an IPv6 address
		return "[" + host + "]"
	}
	return host
}

// PortInRange reports whether u's port is absent or at most 65535. url.Parse takes any number of digits.
func PortInRange(u *url.URL) bool {
	if u.Port() == "" {
		return true
	}
	_, err := strconv.ParseUint(u.Port(), 10, 16)
	return err == nil
}

// Origin returns u's scheme and Authority, as a browser writes them.
func Origin(u *url.URL) string { return u.Scheme + "://" + Authority(u) }

// IsSecure reports whether raw is an https URL, or an http one on loopback.
func IsSecure(raw string) bool {
	u, err := url.Parse(raw)
	if err != nil || u.Hostname() == "" || u.User != nil {
		return false
	}
	return u.Scheme == "https" || (u.Scheme == "http" && IsLoopback(u.Hostname()))
}
