package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
)

// defaultRedirect has no port, and so gets a free one.
const defaultRedirect = "http://127.0.0.1/callback"

// callback receives one authorization response on loopback.
type callback struct {
	uri, path, state string
	issuer           *oauth.ServerMetadata
	responses        chan url.Values
	server           *http.Server
}

func listen(ctx context.Context, redirect string, m *oauth.ServerMetadata) (*callback, error) {
	u, err := url.Parse(redirect)
	if err != nil || !oauth.IsLoopback(u.Hostname()) {
		return nil, fmt.Errorf("the redirect URL %q is not on loopback", redirect)
	}
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), "0")))
	if err != nil {
		return nil, fmt.Errorf("cannot listen for the callback: %w", err)
	}
	_, port, _ := net.SplitHostPort(listener.Addr().String())
	u.Host = net.JoinHostPort(u.Hostname(), port)
	cb := &callback{uri: u.String(), path: cmp.Or(u.Path, "/"), state: oauth.NewSecret(), issuer: m, responses: make(chan url.Values, 1)}
	cb.server = &http.Server{Handler: cb, ReadHeaderTimeout: 10 * time.Second}
	go func() { _ = cb.server.Serve(listener) }() // it ends at close
	return cb, nil
}

func (cb *callback) close() { _ = cb.server.Close() }

func (cb *callback) expects(query url.Values) bool { return oauth.Equal(query.Get("state"), cb.state) }

// ServeHTTP ignores a request without the state, so that another page cannot end the login.
func (cb *callback) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	query := r.URL.Query()
	if r.URL.Path != cb.path || !cb.expects(query) {
		http.Error(w, "This is not the sign-in that Usher is waiting for.", http.StatusBadRequest)
		return
	}
	text := "Access was allowed. You can close this tab.\n"
	if _, err := cb.read(query); err != nil {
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
	default:
	}
}

// read checks iss (RFC 9207 §2.4) before it believes anything else, an error included.
func (cb *callback) read(query url.Values) (code string, err error) {
	switch iss := query["iss"]; {
	case iss == nil && cb.issuer.IssParameter:
		return "", fmt.Errorf("issuer mismatch: the response has no iss, though %q says that it sends one", cb.issuer.Issuer)
	case iss != nil && (len(iss) > 1 || iss[0] != cb.issuer.Issuer):
		return "", fmt.Errorf("issuer mismatch: the response is from %.200q, not from %q", iss[len(iss)-1], cb.issuer.Issuer)
	case query.Get("error") != "":
		return "", fmt.Errorf("the sign-in was refused: %w", oauth.Errorf(oauth.Printable(query.Get("error")), "%s", query.Get("error_description")))
	case query.Get("code") == "":
		return "", errors.New("the response has no code")
	}
	return query.Get("code"), nil
}
