package discover

import (
	"context"
	"net/http"
	"net/url"
	"time"

	"github.com/usher-mcp/usher/internal/support/safehttp"
)

// Client returns a client for the URLs that discovery finds. It follows no redirect, and reaches a private address
// only at a host that the user typed, or in the domain of a server that is private itself.
// custom, if set, carries the requests; since it resolves names itself, only literal addresses are then checked.
func (t Target) Client(custom http.RoundTripper) (*http.Client, error) {
	advice := t.privateHostAdvice()
	publicOnly, err := safehttp.New(safehttp.Options{AllowPrivate: t.Trusted, Advice: advice, CAFile: t.CAFile})
	if err != nil {
		return nil, err
	}
	anywhere, err := safehttp.New(safehttp.Options{AllowPrivate: []string{"0.0.0.0/0", "::/0"}, CAFile: t.CAFile})
	if err != nil {
		return nil, err
	}
	return &http.Client{
		Transport: &transport{
			target:  t,
			guard:   publicOnly,
			public:  publicOnly.Client(t.Name()).Transport,
			private: anywhere.Client(t.Name()).Transport,
			custom:  custom,
		},
		Timeout:       30 * time.Second,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}, nil
}

// transport chooses for each request how far it may reach.
type transport struct {
	target  Target
	guard   *safehttp.Guard
	public  http.RoundTripper // reaches public addresses, and the hosts that the user typed
	private http.RoundTripper // reaches any address
	custom  http.RoundTripper // if set, replaces both
}

func (t *transport) RoundTrip(req *http.Request) (*http.Response, error) {
	via, err := t.route(req.Context(), req.URL)
	if err != nil {
		if req.Body != nil {
			_ = req.Body.Close()
		}
		return nil, err
	}
	return t.target.send(via, req)
}

// route checks u, and returns the transport that may carry a request to it.
func (t *transport) route(ctx context.Context, u *url.URL) (http.RoundTripper, error) {
	endpoint := u.String()
	if err := t.target.CheckScheme("endpoint", endpoint); err != nil {
		return nil, err
	}
	if t.custom != nil {
		return t.custom, t.target.checkLiteral(endpoint)
	}
	if t.target.isTyped(u) {
		return t.public, nil // without a lookup, which behind a proxy may never be answered
	}
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	if t.target.inTypedDomain(endpoint) && t.guard.IsPrivate(ctx, t.target.URL.Hostname()) {
		return t.private, nil
	}
	return t.public, nil
}

// CloseIdleConnections serves http.Client's method of that name.
func (t *transport) CloseIdleConnections() {
	(&http.Client{Transport: t.public}).CloseIdleConnections()
	(&http.Client{Transport: t.private}).CloseIdleConnections()
}
