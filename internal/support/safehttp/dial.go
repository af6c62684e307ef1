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
	"slices"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
)

// minAttempt is the least time that one of a host's addresses gets to answer.
const minAttempt = 2 * time.Second

// transport speaks no HTTP/2, in which net/http may send a code or a refresh token a second time.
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
	var failure error
	for _, a := range addrs {
		attempt, cancel := context.WithTimeout(ctx, max(timeout/time.Duration(len(addrs)), minAttempt))
		conn, err := g.dial(attempt, network, net.JoinHostPort(a.String(), port))
		cancel()
		if err == nil {
			return conn, nil
		}
		failure = cmp.Or(failure, err)
	}
	return nil, failure
}

// tunnel sends r through proxy to one of addrs. Given the name, the proxy would resolve it again, unchecked.
func (g *Guard) tunnel(r *http.Request, proxy *url.URL, addrs []netip.Addr) (*http.Response, error) {
	addr := addrs[max(0, slices.IndexFunc(addrs, netip.Addr.Is4))] // the family that a proxy is likeliest to reach
	t := g.transport()
	t.Proxy, t.DisableKeepAlives = http.ProxyURL(proxy), true
	t.TLSClientConfig.ServerName = canonical(r.URL.Hostname())
	// This dials an https proxy, whose certificate is for its own name.
	t.DialTLSContext = func(ctx context.Context, network, address string) (net.Conn, error) {
		ctx, cancel := context.WithTimeout(ctx, timeout)
		defer cancel()
		raw, err := g.dial(ctx, network, address)
		if err != nil {
			return nil, err
		}
		conn := tls.Client(raw, &tls.Config{RootCAs: g.roots, ServerName: proxy.Hostname(), MinVersion: tls.VersionTLS12})
		if err := conn.HandshakeContext(ctx); err != nil {
			return nil, errors.Join(err, raw.Close())
		}
		return conn, nil
	}
	pinned := r.Clone(r.Context())
	pinned.Host = cmp.Or(r.Host, oauth.Authority(r.URL))
	pinned.URL.Host = net.JoinHostPort(addr.String(), cmp.Or(r.URL.Port(), "443"))
	resp, err := t.RoundTrip(pinned)
	if err == nil {
		resp.Request = r
	}
	return resp, err
}
