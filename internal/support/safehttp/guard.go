// Package safehttp makes requests to URLs that somebody else chose, and keeps them off private networks.
package safehttp

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/net/http/httpproxy"

	"github.com/usher-mcp/usher/internal/oauth"
)

// ErrBlocked is in the chain of every refusal of a URL or an address. The text of such an error
// can name an internal address, so it is for the operator.
var ErrBlocked = errors.New("request blocked")

// ErrLookupBehindProxy is in the chain of a failed lookup of a host that is reached through a proxy. Such a host's
// address cannot be checked, so the proxy gets its name only if the operator typed or allowed it.
var ErrLookupBehindProxy = errors.New("a proxy is set, but only a trusted host goes to it by name")

// Options adapt a Guard to an internal network.
type Options struct {
	AllowPrivate []string // hosts, addresses or CIDR ranges that may be reached though not public
	CAFile       string   // PEM roots to trust besides the system's
	Advice       string   // ends the refusal of a host; empty names the server's setting
}

// Guard decides which addresses its clients may reach.
type Guard struct {
	advice string
	hosts  []string       // from Options.AllowPrivate
	ranges []netip.Prefix // from Options.AllowPrivate
	roots  *x509.CertPool // nil for the system's

	proxiedByName []string // from ProxyingByName
	proxyAdvice   string   // from ProxyingByName

	// Tests replace these, to stay off the network.
	lookup func(ctx context.Context, network, host string) ([]netip.Addr, error)
	dial   func(ctx context.Context, network, address string) (net.Conn, error)
	proxy  func(*url.URL) (*url.URL, error)
}

// New returns a Guard that uses the proxy that the environment names now.
func New(o Options) (*Guard, error) {
	g := &Guard{
		advice: cmp.Or(o.Advice, "add it to network.allow_private"),
		lookup: net.DefaultResolver.LookupNetIP,
		dial:   (&net.Dialer{Timeout: timeout}).DialContext,
		proxy:  httpproxy.FromEnvironment().ProxyFunc(),
	}
	for _, entry := range o.AllowPrivate {
		if err := g.allow(entry); err != nil {
			return nil, err
		}
	}
	if o.CAFile == "" {
		return g, nil
	}
	pem, err := os.ReadFile(o.CAFile)
	if err != nil {
		return nil, fmt.Errorf("cannot read the CA file: %w", err)
	}
	g.roots, err = x509.SystemCertPool()
	if err != nil {
		return nil, fmt.Errorf("cannot read the system's root certificates: %w", err)
	}
	if !g.roots.AppendCertsFromPEM(pem) {
		return nil, fmt.Errorf("the CA file %s holds no certificate in PEM form", o.CAFile)
	}
	return g, nil
}

// ProxyingByName returns a Guard like g that gives a proxy the names of hosts, and does not look them up itself.
// They must be hosts that the operator chose. Without a proxy, their addresses are checked like any other's.
// advice says how to name a further one.
func (g *Guard) ProxyingByName(hosts []string, advice string) *Guard {
	with := *g
	with.proxyAdvice = advice
	with.proxiedByName = nil
	for _, host := range hosts {
		with.proxiedByName = append(with.proxiedByName, canonical(host))
	}
	return &with
}

// WithoutProxy returns a Guard like g whose clients connect directly, whatever the environment says.
func (g *Guard) WithoutProxy() *Guard {
	direct := *g
	direct.proxy = func(*url.URL) (*url.URL, error) { return nil, nil }
	return &direct
}

// Roots returns the system's root certificates with those of Options.CAFile, or nil for the system's alone.
// The caller must not change the pool.
func (g *Guard) Roots() *x509.CertPool { return g.roots }

// Proxy returns the proxy for r, or nil for a direct connection. It fits http.Transport's field of that name.
func (g *Guard) Proxy(r *http.Request) (*url.URL, error) { return g.proxy(r.URL) }

// CheckAllowed says why entry cannot be in Options.AllowPrivate, or returns nil.
func CheckAllowed(entry string) error { return new(Guard).allow(entry) }

// hostName wants a letter first in the last label, so that a mistyped address is not taken for a name.
var hostName = regexp.MustCompile(`^([a-z0-9_][a-z0-9_-]*\.)*[a-z][a-z0-9_-]*$`)

// allow adds an entry of Options.AllowPrivate to g.
func (g *Guard) allow(entry string) error {
	prefix, err := netip.ParsePrefix(entry)
	if err == nil {
		g.ranges = append(g.ranges, prefix)
		return nil
	}
	addr, err := netip.ParseAddr(entry)
	if err == nil && addr.Zone() == "" {
		g.ranges = append(g.ranges, netip.PrefixFrom(addr, addr.BitLen()))
		return nil
	}
	host := canonical(entry)
	if !hostName.MatchString(host) {
		return fmt.Errorf("%q is not a host, an address or a CIDR range; "+
			"write it like idp.internal, 10.0.0.5 or 10.0.0.0/8", entry)
	}
	g.hosts = append(g.hosts, host)
	return nil
}

// canonical returns host in the spelling in which hosts are compared.
func canonical(host string) string {
	addr, err := netip.ParseAddr(host)
	if err == nil {
		return addr.String()
	}
	return strings.TrimSuffix(oauth.ASCIIHost(host), ".")
}

// resolve returns host's addresses, at least one, if every one of them may be reached.
func (g *Guard) resolve(ctx context.Context, host string) ([]netip.Addr, error) {
	addrs, err := g.addresses(ctx, host)
	if err != nil {
		return nil, err
	}
	for _, a := range addrs {
		if !isPublic(a) && !within(g.ranges, a) {
			return nil, fmt.Errorf("%w: %s is at %s, which is not a public address; if that is intended, %s",
				ErrBlocked, canonical(host), a, g.advice)
		}
	}
	return addrs, nil
}

// resolveBehindProxy is resolve on a network where, often, only the proxy can look names up.
func (g *Guard) resolveBehindProxy(ctx context.Context, host string) ([]netip.Addr, error) {
	// A resolver there may never answer. Giving up before the request does keeps the advice in its error.
	lookup, cancel := context.WithTimeout(ctx, proxiedLookupTimeout)
	defer cancel()
	addrs, err := g.resolve(lookup, host)
	if err == nil || errors.Is(err, ErrBlocked) || ctx.Err() != nil {
		return addrs, err
	}
	return nil, fmt.Errorf("cannot check the address of %s (%w); %w; if you trust this one, %s",
		canonical(host), err, ErrLookupBehindProxy, cmp.Or(g.proxyAdvice, g.advice))
}

// IsPrivate reports whether host has addresses, and no public one.
func (g *Guard) IsPrivate(ctx context.Context, host string) bool {
	addrs, err := g.addresses(ctx, host)
	return err == nil && !slices.ContainsFunc(addrs, isPublic)
}

// IsPrivateLiteral reports whether host can be told not to be public without a lookup.
func IsPrivateLiteral(host string) bool {
	addr, err := netip.ParseAddr(host)
	if err == nil {
		return !isPublic(addr)
	}
	return strings.HasSuffix("."+canonical(host), ".localhost")
}

// addresses returns host's addresses, at least one, without checking them.
func (g *Guard) addresses(ctx context.Context, host string) ([]netip.Addr, error) {
	literal, err := netip.ParseAddr(host)
	if err == nil {
		return []netip.Addr{literal}, nil
	}
	found, err := g.lookup(ctx, "ip", oauth.ASCIIHost(host))
	if err != nil {
		return nil, err
	}
	if len(found) == 0 {
		return nil, fmt.Errorf("%s has no address", canonical(host))
	}
	addrs := make([]netip.Addr, len(found))
	for i, a := range found {
		addrs[i] = a.Unmap() // the resolver can return IPv4 in its 16-byte form
	}
	return addrs, nil
}
