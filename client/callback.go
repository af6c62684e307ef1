package client

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/discover"
	"github.com/usher-mcp/usher/internal/oauth/oauthclient"
)

// defaultRedirect has no port, and so gets a free one.
const defaultRedirect = "http://127.0.0.1/callback"

// callback is a server on loopback that receives one authorization response.
type callback struct {
	uri       string // the redirect_uri, with the port that was bound
	path      string
	state     string
	issuer    discover.Issuer
	responses chan url.Values
	server    *http.Server
}

// startCallback serves the URL redirect, for a response from issuer. The caller must close the result.
func startCallback(ctx context.Context, redirect string, issuer discover.Issuer) (*callback, error) {
	u, err := url.Parse(redirect)
	if err != nil || !oauth.IsLoopback(u.Hostname()) {
		return nil, fmt.Errorf("the redirect URL %q is not on loopback", redirect)
	}
	address := net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), "0"))
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
	if err != nil {
		return nil, fmt.Errorf("cannot listen for the callback: %w", err)
	}
	_, port, _ := net.SplitHostPort(listener.Addr().String())
	u.Host = net.JoinHostPort(u.Hostname(), port)
	cb := &callback{
		uri:       u.String(),
		path:      cmp.Or(u.Path, "/"),
		state:     oauth.NewSecret(),
		issuer:    issuer,
		responses: make(chan url.Values, 1),
	}
	cb.server = &http.Server{Handler: cb, ReadHeaderTimeout: 10 * time.Second}
	go func() { _ = cb.server.Serve(listener) }() // it ends at close
	return cb, nil
}

func (cb *callback) close() { _ = cb.server.Close() }

// expects reports whether a response carries this login's state.
func (cb *callback) expects(query url.Values) bool { return oauth.Equal(query.Get("state"), cb.state) }

// ServeHTTP tells the browser the outcome, and passes the response on. It ignores
// a request without the right state, so that another web page cannot end the login.
func (cb *callback) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	query := r.URL.Query()
	if r.URL.Path != cb.path || !cb.expects(query) {
		http.Error(w, "This is not the sign-in that Usher is waiting for.", http.StatusBadRequest)
		return
	}
	text := "Access was allowed. You can close this tab.\n"
	if _, err := oauthclient.CodeFrom(cb.issuer, query); err != nil {
		text = "You were not signed in: " + err.Error() + "\n"
	}
	h := w.Header()
	h.Set("Content-Type", "text/plain; charset=utf-8")
	h.Set("Content-Length", strconv.Itoa(len(text)))
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Cache-Control", "no-store")
	_, _ = io.WriteString(w, text)
	_ = http.NewResponseController(w).Flush() // the server may close at once
	select {
	case cb.responses <- query:
	default: // an earlier response is waiting already
	}
}
