package gateway

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/gateway/backend/demo"
	"github.com/usher-mcp/usher/internal/gateway/backend/stdio"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/resource"
)

// backend is the one URL at which an MCP server is reached. No part of it
// comes from a client.
type backend struct {
	transport http.RoundTripper
	pool      *pool // takes what it can off transport; may be nil
	endpoint  atomic.Pointer[url.URL]
	host      string // the Host header
	address   string // the configured URL without its query; it may hold a secret
	name      string // the same for messages, with ${NAME} as the file has it
	headers   http.Header
	children  *stdio.Server // nil unless it is a command
	inProcess bool
	tools     *lister

	offersRoots bool
	requestIDs  requestIDs
}

// request is what a backend is sent.
type request struct {
	caller   *resource.Caller
	method   string
	url      *url.URL // nil for the configured one
	header   http.Header
	identity identity
	body     []byte

	server    *server  // nil for Usher's own requests
	inSession bool     // it names a session of the caller's
	replays   bool     // that session's events are kept, so its requests travel under aliases
	resumes   bool     // it asks for the rest of a stream that was the caller's alone
	tasks     []string // the caller's tasks that it names, by the backend's ids
}

type requestKey struct{}

// access lets a process learn that r's caller has lost theirs.
func (r *request) access() stdio.Access {
	if r.server == nil {
		return stdio.Access{}
	}
	s, caller := r.server, r.caller // and not r, whose body would be kept
	return stdio.Access{Grant: caller.GrantID, IsRevoked: func(ctx context.Context) bool {
		_, err := s.recheck(ctx, caller)
		return isRevocation(err)
	}}
}

func newBackend(c config.Server, publicURL string, confine stdio.Confine, log *slog.Logger) (*backend, error) {
	b := &backend{headers: http.Header{"Accept-Encoding": uncompressed}, inProcess: c.Backend == "", offersRoots: c.ClientRoots}
	switch {
	case c.Demo:
		c.Backend, b.transport = "http://demo.invalid/mcp", handlerTransport{demo.New()}
	case len(c.Command) > 0:
		b.children = stdio.New(stdio.Config{
			Command: c.Command, Env: c.Env, MaxProcesses: c.MaxProcesses, IdleTimeout: c.IdleTimeout,
			WithholdRoots: !c.ClientRoots, Confine: confine, Log: log,
		})
		c.Backend, b.transport = "http://stdio.invalid/mcp", handlerTransport{http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			out, _ := r.Context().Value(requestKey{}).(*request)
			b.children.Serve(w, r, ownerOf(out.caller), out.access())
		})}
	default:
		b.transport = newTransport()
	}
	u, err := url.Parse(c.Backend)
	if err != nil {
		return nil, errors.New("backend must be an http(s) URL, such as http://127.0.0.1:3001/mcp")
	}
	if b.endpoint.Store(u); !b.inProcess {
		b.pool = newPool(u)
	}
	b.host, b.address = u.Host, u.Scheme+"://"+u.Host+u.EscapedPath()
	b.name, _, _ = strings.Cut(cmp.Or(c.BackendAsWritten, b.address), "?")
	if c.PreserveHost {
		_, b.host, _ = strings.Cut(publicURL, "://")
	}
	for name, value := range c.Headers {
		b.headers.Set(name, value)
	}
	return b, nil
}

func (b *backend) close() {
	b.tools.stop()
	if b.children != nil {
		b.children.Close()
	}
	if b.pool != nil {
		b.pool.close()
	}
	if t, ok := b.transport.(interface{ CloseIdleConnections() }); ok {
		t.CloseIdleConnections()
	}
}

// send returns the backend's reply if it is one that a client may see.
func (b *backend) send(ctx context.Context, r *request) (*http.Response, error) {
	if b.inProcess {
		ctx = context.WithValue(resource.WithCaller(ctx, r.caller), requestKey{}, r)
	}
	maps.Copy(r.header, b.headers)
	endpoint := cmp.Or(r.url, b.endpoint.Load())
	reply, err := b.roundTrip(ctx, r, endpoint)
	if err == nil {
		if other := b.slashRedirect(endpoint, reply); other != nil {
			_ = reply.Body.Close()
			reply, err = b.roundTrip(ctx, r, other)
			if err == nil && reply.StatusCode/100 != 3 && r.url == nil {
				b.endpoint.Store(other)
			}
		}
	}
	if err != nil {
		return nil, badGateway("no answer from %s (%w); start the MCP server there, or correct the backend URL", b.name, err)
	}
	switch status := reply.StatusCode; {
	case status == http.StatusUnauthorized, status == http.StatusProxyAuthRequired:
		err = badGateway("%s answered %d; it never gets the client's token, so turn its own authentication off, or give its key under headers", b.name, status)
	case status/100 == 3:
		target, _, _ := strings.Cut(reply.Header.Get("Location"), "?")
		err = badGateway("%s redirects to %s; set the backend URL to the MCP endpoint itself", b.name, oauth.Printable(target))
	case status < http.StatusOK:
		err = badGateway("%s answered %d; it must speak Streamable HTTP", b.name, status)
	default:
		decompress(reply)
		return reply, nil
	}
	_ = reply.Body.Close()
	return nil, err
}

func (b *backend) roundTrip(ctx context.Context, out *request, u *url.URL) (*http.Response, error) {
	method, header, body := out.method, out.header, out.body
	if b.pool != nil && len(body) <= maxDirectBody {
		return b.pool.roundTrip(ctx, &message{method, b.host, u, header, out.identity, body})
	}
	out.identity.addTo(header)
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

// decompress undoes the gzip that some servers apply whatever they are asked for.
func decompress(reply *http.Response) {
	switch strings.ToLower(reply.Header.Get("Content-Encoding")) {
	case "gzip", "x-gzip":
		reply.Body, reply.ContentLength = &gunzip{ReadCloser: reply.Body}, -1
		fallthrough
	case "identity":
		reply.Header.Del("Content-Encoding")
	}
}

// gunzip reads nothing before it is read, so that the reply's header leaves at once.
type gunzip struct {
	io.ReadCloser
	plain *gzip.Reader
}

func (g *gunzip) Read(p []byte) (_ int, err error) {
	if g.plain == nil {
		if g.plain, err = gzip.NewReader(g.ReadCloser); err != nil {
			return 0, err
		}
	}
	return g.plain.Read(p)
}
