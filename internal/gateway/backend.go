package gateway

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/demo"
	"github.com/usher-mcp/usher/internal/oauth"
)

// backend is the one URL at which an MCP server is reached. No part of it
// comes from a client.
type backend struct {
	transport http.RoundTripper
	endpoint  atomic.Pointer[url.URL]
	host      string // the Host header
	address   string // the configured URL without its query, which may hold a secret
}

func newBackend(c config.Server, publicHost string) (*backend, error) {
	b := &backend{}
	if c.Demo {
		c.Backend, b.transport = "http://demo.invalid/mcp", handlerTransport{demo.New()}
	} else {
		b.transport = newTransport()
	}
	u, err := url.Parse(c.Backend)
	if err != nil || u.Host == "" || u.User != nil || u.Scheme != "http" && u.Scheme != "https" {
		return nil, errors.New("backend must be an http(s) URL with no user or password, such as http://127.0.0.1:3001/mcp")
	}
	b.endpoint.Store(u)
	b.host, b.address = u.Host, u.Scheme+"://"+u.Host+u.EscapedPath()
	if c.PreserveHost {
		b.host = publicHost
	}
	return b, nil
}

// newTransport has no Proxy: the environment must not divert callers' identities.
func newTransport() *http.Transport {
	return &http.Transport{
		DialContext:            (&net.Dialer{Timeout: 10 * time.Second}).DialContext,
		TLSHandshakeTimeout:    10 * time.Second,
		ForceAttemptHTTP2:      true,
		DisableCompression:     true,
		MaxIdleConnsPerHost:    512,
		MaxResponseHeaderBytes: 64 << 10,
		// Node and uvicorn hang up after 5 s. A call sent just then could not be repeated.
		IdleConnTimeout: 4 * time.Second,
	}
}

func (b *backend) close() {
	if t, ok := b.transport.(interface{ CloseIdleConnections() }); ok {
		t.CloseIdleConnections()
	}
}

// send returns the backend's reply if it is one that a client may see.
func (b *backend) send(ctx context.Context, method string, header http.Header, body []byte) (*http.Response, error) {
	endpoint := b.endpoint.Load()
	reply, err := b.roundTrip(ctx, method, endpoint, header, body)
	if err == nil {
		if other := b.slashRedirect(endpoint, reply); other != nil {
			_ = reply.Body.Close()
			reply, err = b.roundTrip(ctx, method, other, header, body)
			if err == nil && reply.StatusCode/100 != 3 {
				b.endpoint.Store(other)
			}
		}
	}
	if err != nil {
		return nil, badGateway("no answer from %s (%w); start the MCP server there, or correct the backend URL", b.address, err)
	}
	switch status := reply.StatusCode; {
	case status == http.StatusUnauthorized, status == http.StatusProxyAuthRequired:
		err = badGateway("%s answered %d; it never gets the client's token, so turn its own authentication off", b.address, status)
	case status/100 == 3:
		target, _, _ := strings.Cut(reply.Header.Get("Location"), "?")
		err = badGateway("%s redirects to %s; set the backend URL to the MCP endpoint itself", b.address, oauth.Printable(target))
	case status < http.StatusOK:
		err = badGateway("%s answered %d; it must speak Streamable HTTP", b.address, status)
	default:
		return reply, nil
	}
	_ = reply.Body.Close()
	return nil, err
}

func (b *backend) roundTrip(ctx context.Context, method string, u *url.URL, header http.Header, body []byte) (*http.Response, error) {
	// net/http repeats a GET that may have been received, unless it has a body
	// that cannot be rewound. An empty one is not sent.
	r := http.Request{
		Method: method, URL: u, Host: b.host, Header: header,
		Body: io.NopCloser(bytes.NewReader(body)), ContentLength: int64(len(body)),
	}
	if method == http.MethodPost { // repeated only if none of it was written
		r.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(body)), nil }
	}
	return b.transport.RoundTrip(r.WithContext(ctx))
}

// slashRedirect returns from with its final slash added or removed, if that is
// all that reply asks for, and otherwise nil.
func (b *backend) slashRedirect(from *url.URL, reply *http.Response) *url.URL {
	if reply.StatusCode != http.StatusTemporaryRedirect && reply.StatusCode != http.StatusPermanentRedirect {
		return nil
	}
	to, err := from.Parse(reply.Header.Get("Location"))
	if err != nil || to.Scheme != from.Scheme || to.Host != from.Host && to.Host != b.host {
		return nil
	}
	if to.Path != from.Path+"/" && to.Path+"/" != from.Path {
		return nil
	}
	other := *from
	other.Path, other.RawPath = to.Path, to.RawPath
	return &other
}

// badGateway tells the log what went wrong, and the client nothing of the backend.
func badGateway(format string, args ...any) error {
	return &oauth.Error{
		Code: oauth.TemporarilyUnavailable, Description: "the MCP server behind this address did not answer properly; the operator's log says why",
		Status: http.StatusBadGateway, Cause: fmt.Errorf(format, args...),
	}
}
