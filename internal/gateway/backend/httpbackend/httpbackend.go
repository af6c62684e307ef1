// Package httpbackend reaches an MCP server at a URL. Of that URL, a client can only add to the query.
// Call New.
package httpbackend

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/gateway/backend/httpbackend/connpool"
)

// Config describes the server.
type Config struct {
	URL          string
	URLAsWritten string            // with ${NAME} as the settings have it; empty if it is the same
	Host         string            // the Host header; empty for that of URL
	Headers      map[string]string // added to every request

	// A request's Credential goes into this header, after the prefix.
	CredentialHeader, CredentialPrefix string

	Roots    *x509.CertPool // nil for the system's
	Proxy    *url.URL       // the one that the environment names for URL, or nil
	UseProxy bool           // without it the environment must not divert callers' identities
}

// Backend is the backend.Backend for one URL.
type Backend struct {
	info     backend.Info
	endpoint atomic.Pointer[url.URL] // the URL, whose final slash a redirect may correct
	host     string
	headers  http.Header

	credentialHeader, credentialPrefix string

	headerNames    []string // of Config.Headers, for advice
	hasUnusedProxy bool

	pool      *connpool.Pool // takes the requests that it can; may be nil
	transport *http.Transport
}

// New returns the Backend for c. It contacts nobody.
func New(c Config) (*Backend, error) {
	u, err := url.Parse(c.URL)
	if err != nil {
		return nil, errors.New("backend must be an http(s) URL, such as http://127.0.0.1:3001/mcp")
	}
	address := u.Scheme + "://" + u.Host + u.EscapedPath()
	name, _, _ := strings.Cut(cmp.Or(c.URLAsWritten, address), "?")
	b := &Backend{
		info:      backend.Info{Address: address, Name: name},
		host:      cmp.Or(c.Host, u.Host),
		headers:   http.Header{"Accept-Encoding": {"identity"}},
		transport: newTransport(c.Roots),

		credentialHeader: http.CanonicalHeaderKey(c.CredentialHeader),
		credentialPrefix: c.CredentialPrefix,

		headerNames:    slices.Sorted(maps.Keys(c.Headers)),
		hasUnusedProxy: c.Proxy != nil && !c.UseProxy,
	}
	if c.Proxy != nil && c.UseProxy {
		b.transport.Proxy = http.ProxyURL(c.Proxy)
	} else {
		b.pool = connpool.New(u)
	}
	b.endpoint.Store(u)
	for name, value := range c.Headers {
		b.headers.Set(name, value)
	}
	return b, nil
}

// newTransport speaks no HTTP/2, in which net/http sends a request again
// after some resets, though the backend may have acted on it.
func newTransport(roots *x509.CertPool) *http.Transport {
	onlyHTTP1 := new(http.Protocols)
	onlyHTTP1.SetHTTP1(true)
	return &http.Transport{
		Protocols:              onlyHTTP1,
		DialContext:            connpool.Dialer.DialContext,
		OnProxyConnectResponse: checkTunnel,
		TLSClientConfig:        &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12},
		TLSHandshakeTimeout:    10 * time.Second,
		DisableCompression:     true,
		MaxIdleConnsPerHost:    connpool.MaxIdle,
		IdleConnTimeout:        connpool.IdleTimeout,
		MaxResponseHeaderBytes: connpool.MaxReplyHeader,
	}
}

// Info implements backend.Backend.
func (b *Backend) Info() backend.Info { return b.info }

// Retire implements backend.Backend. Connections are in no successor's way.
func (b *Backend) Retire() {}

// Close implements backend.Backend.
func (b *Backend) Close() {
	if b.pool != nil {
		b.pool.Close()
	}
	b.transport.CloseIdleConnections()
}

// ResolveEndpoint implements backend.Backend.
func (b *Backend) ResolveEndpoint(reference string) (*url.URL, error) {
	from := b.endpoint.Load()
	to, err := from.Parse(reference)
	if err != nil || !b.isOwnHost(to.Host) {
		return nil, fmt.Errorf("%s announced an endpoint on another host", b.info.Name)
	}
	to.Scheme = from.Scheme
	to.Host = from.Host
	to.User = nil
	return to, nil
}

// isOwnHost reports whether the server may call itself host: it is that of the URL, or of the Host header.
func (b *Backend) isOwnHost(host string) bool {
	return host == b.endpoint.Load().Host || host == b.host
}

// Send returns the server's reply if it is one that a client may see.
func (b *Backend) Send(ctx context.Context, r *backend.Request) (*http.Response, error) {
	maps.Copy(r.Header, b.headers)
	if r.Credential != nil {
		b.setCredential(r)
	}
	reply, err := b.sendFollowingSlash(ctx, r)
	if err != nil {
		return nil, backend.BadGateway("no answer from %s (%w); %s", b.info.Name, err, Advice(err, b.hasUnusedProxy))
	}
	if err := cmp.Or(checkCredentialAccepted(r, reply), b.checkStatus(reply)); err != nil {
		_ = reply.Body.Close()
		return nil, err
	}
	decompress(reply)
	return reply, nil
}

// sendFollowingSlash follows one redirect, if that only adds or removes the final slash, and remembers where it led.
func (b *Backend) sendFollowingSlash(ctx context.Context, r *backend.Request) (*http.Response, error) {
	endpoint := cmp.Or(r.Endpoint, b.endpoint.Load())
	reply, err := b.roundTrip(ctx, r, endpoint)
	if err != nil {
		return nil, err
	}
	corrected := b.slashRedirect(endpoint, reply)
	if corrected == nil {
		return reply, nil
	}
	_ = reply.Body.Close()
	reply, err = b.roundTrip(ctx, r, corrected)
	if err != nil {
		return nil, err
	}
	if !isRedirect(reply) && r.Endpoint == nil {
		b.endpoint.Store(corrected)
	}
	return reply, nil
}

func isRedirect(reply *http.Response) bool { return reply.StatusCode/100 == 3 }

// slashRedirect returns from with its final slash added or removed, if that is
// all that reply asks for, and otherwise nil.
func (b *Backend) slashRedirect(from *url.URL, reply *http.Response) *url.URL {
	if reply.StatusCode != http.StatusTemporaryRedirect && reply.StatusCode != http.StatusPermanentRedirect {
		return nil
	}
	to, err := from.Parse(reply.Header.Get("Location"))
	if err != nil || to.Scheme != from.Scheme || !b.isOwnHost(to.Host) {
		return nil
	}
	if to.Path != from.Path+"/" && to.Path+"/" != from.Path {
		return nil
	}
	corrected := *from
	corrected.Path = to.Path
	corrected.RawPath = to.RawPath
	return &corrected
}

func (b *Backend) roundTrip(ctx context.Context, r *backend.Request, to *url.URL) (*http.Response, error) {
	to = r.WithQuery(to)
	if b.pool != nil && len(r.Body) <= connpool.MaxBody {
		return b.pool.RoundTrip(ctx, &connpool.Request{
			Method: r.Method,
			Host:   b.host,
			URL:    to,
			Header: r.Header,
			Lines:  string(r.Identity),
			Body:   r.Body,
		})
	}
	r.Identity.AddTo(r.Header)
	body := r.Body
	openBody := func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(body)), nil }
	request := http.Request{Method: r.Method, URL: to, Host: b.host, Header: r.Header, ContentLength: int64(len(body))}
	// net/http repeats a GET that may have been received, unless it has a body that cannot be rewound.
	// So every request gets a body, which is not sent if it is empty.
	request.Body, _ = openBody()
	if r.Method == http.MethodPost { // net/http repeats a POST only if none of it was written
		request.GetBody = openBody
	}
	return b.transport.RoundTrip(request.WithContext(ctx))
}
