package safehttp

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
)

// minAttempt is the least time that one of a host's addresses gets to answer.
const minAttempt = 2 * time.Second

// transport returns a new transport that checks no address. It speaks no HTTP/2, in which net/http may send a
// code or a refresh token a second time.
func (g *Guard) transport() *http.Transport {
	return &http.Transport{
		DialContext:            g.dial,
		TLSClientConfig:        &tls.Config{RootCAs: g.roots, MinVersion: tls.VersionTLS12},
		TLSHandshakeTimeout:    timeout,
		MaxIdleConns:           64,
		IdleConnTimeout:        30 * time.Second,
		MaxResponseHeaderBytes: 64 << 10,
	}
}

// dialChecked connects to an address that it has just checked, never to a name.
func (g *Guard) dialChecked(ctx context.Context, network, address string) (net.Conn, error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, timeout) // a Transport's dial outlives its request
	defer cancel()
	addrs, err := g.resolve(ctx, host)
	if err != nil {
		return nil, err
	}
	perAddress := max(timeout/time.Duration(len(addrs)), minAttempt)
	var firstErr error
	for _, a := range addrs {
		attempt, cancel := context.WithTimeout(ctx, perAddress)
		conn, err := g.dial(attempt, network, net.JoinHostPort(a.String(), port))
		cancel()
		if err == nil {
			return conn, nil
		}
		firstErr = cmp.Or(firstErr, err)
	}
	return nil, firstErr
}

// tunnel sends r through proxy to one of addrs. Given the name, the proxy would resolve it again, unchecked.
func (g *Guard) tunnel(r *http.Request, proxy *url.URL, addrs []netip.Addr) (*http.Response, error) {
	t := g.transport()
	t.Proxy = http.ProxyURL(proxy)
	t.DisableKeepAlives = true // the transport serves this one request
	t.TLSClientConfig.ServerName = canonical(r.URL.Hostname())
	t.DialTLSContext = func(ctx context.Context, network, address string) (net.Conn, error) {
		return g.dialHTTPSProxy(ctx, network, address, proxy.Hostname())
	}
	pinned := r.Clone(r.Context())
	pinned.Host = cmp.Or(r.Host, oauth.Authority(r.URL))
	pinned.URL.Host = net.JoinHostPort(preferIPv4(addrs).String(), cmp.Or(r.URL.Port(), "443"))
	resp, err := t.RoundTrip(pinned)
	if err != nil {
		return nil, err
	}
	resp.Request = r
	return resp, nil
}

// preferIPv4 chooses an address of the family that a proxy is likeliest to reach.
func preferIPv4(addrs []netip.Addr) netip.Addr {
	for _, a := range addrs {
		if a.Is4() {
			return a
		}
	}
	return addrs[0]
}

// dialHTTPSProxy connects to a proxy over TLS. Its certificate is for its own name, not for that of the request.
func (g *Guard) dialHTTPSProxy(ctx context.Context, network, address, name string) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	raw, err := g.dial(ctx, network, address)
	if err != nil {
		return nil, err
	}
	conn := tls.Client(raw, &tls.Config{RootCAs: g.roots, ServerName: name, MinVersion: tls.VersionTLS12})
	if err := conn.HandshakeContext(ctx); err != nil {
		return nil, errors.Join(err, raw.Close())
	}
	return conn, nil
}
