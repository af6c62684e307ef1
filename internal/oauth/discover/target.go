package discover

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/support/safehttp"
)

const advice = "name the host with --trust-host"

// Target is what a user typed: a server, and the hosts that they trust for it.
// Whatever discovery finds is checked against these alone.
type Target struct {
	URL     *url.URL // from ParseServer
	Trusted []string // from ParseHost
	Strict  bool     // hosts match only exactly
}

// ParseServer checks the URL of an MCP server, and puts its origin in canonical form.
func ParseServer(raw string) (*url.URL, error) {
	u, err := url.Parse(raw)
	switch {
	case err != nil || u.Hostname() == "" || u.Scheme != "https" && u.Scheme != "http":
		return nil, errors.New("the server's URL must look like https://mcp.example.com/mcp")
	case u.User != nil || strings.Contains(raw, "#"):
		return nil, errors.New("the server's URL must have no user name, password or fragment")
	case !oauth.IsSecure(raw):
		return nil, fmt.Errorf("plain http would expose the token; use https://%s (only loopback may be http)", oauth.Authority(u))
	}
	if u.Host = oauth.Authority(u); !oauth.IsSecure(u.String()) {
		return nil, errors.New("the server's URL has a host that is neither a name nor an address")
	}
	return u, nil
}

// ParseHost checks a host that a user trusts, and returns its canonical form.
func ParseHost(raw string) (string, error) {
	host := strings.Trim(raw, "[]")
	if strings.Contains(host, "/") || safehttp.CheckAllowed(host) != nil {
		return "", fmt.Errorf("%q is not a host; write it like login.example.com, without scheme, port or wildcard", raw)
	}
	return strings.TrimSuffix(oauth.ASCIIHost(host), "."), nil
}

// Name is the server's URL without the query, which may hold a secret.
func (t Target) Name() string { return oauth.Origin(t.URL) + t.URL.EscapedPath() }

func (t Target) hosts() []string { return append([]string{t.URL.Hostname()}, t.Trusted...) }

// CheckScheme refuses an endpoint that is not https, unless it and the server are both on loopback.
func (t Target) CheckScheme(name, endpoint string) error {
	if !oauth.IsSecure(endpoint) || !oauth.IsLoopback(t.URL.Hostname()) && !strings.HasPrefix(strings.ToLower(endpoint), "https:") {
		return fmt.Errorf("%w: the %s %q is not an https URL", safehttp.ErrBlocked, name, endpoint)
	}
	return nil
}

// Pin refuses an endpoint to which no credential may go. name is its member in the metadata.
func (t Target) Pin(name, endpoint string) error {
	if err := t.CheckScheme(name, endpoint); err != nil {
		return err
	}
	if e, ok := errors.AsType[*safehttp.PinError](safehttp.Pin(endpoint, t.hosts(), t.Strict)); ok {
		return fmt.Errorf("%s host mismatch: the server %s names the endpoint %q, which is on %s, not on %s. Nothing was sent. "+
			"If you recognise %[4]s as this server's sign-in service, add --trust-host %[4]s", name, t.Name(), endpoint, e.Host, strings.Join(t.hosts(), " or "))
	}
	return nil
}

// Pair refuses a mix-up (RFC 9700 §4.4): one party's authorization endpoint with another's token
// endpoint. A server that advertises iss passes, since its response must then name this issuer.
func (t Target) Pair(m *oauth.ServerMetadata) error {
	if err := t.CheckScheme("authorization_endpoint", m.AuthorizationEndpoint); err != nil {
		return err
	}
	authorize, token := hostOf(m.AuthorizationEndpoint), hostOf(m.TokenEndpoint)
	if err := t.checkLiteral(m.AuthorizationEndpoint); err != nil {
		return err
	}
	named := slices.Contains(t.Trusted, authorize) && slices.Contains(t.Trusted, token)
	if m.IssParameter || named || safehttp.Pin(m.TokenEndpoint, []string{authorize}, false) == nil {
		return nil
	}
	return fmt.Errorf("the server %s signs you in at %s but would have the code sent to %s, and no iss parameter ties the two. Nothing was sent. "+
		"If you know that they belong together, add --trust-host %[2]s --trust-host %[3]s", t.Name(), authorize, token)
}

// near reports whether endpoint belongs with a host that the user typed.
func (t Target) near(endpoint string) bool {
	return safehttp.Pin(endpoint, t.hosts(), false) == nil || oauth.IsLoopback(t.URL.Hostname()) && oauth.IsLoopback(hostOf(endpoint))
}

// checkLiteral is all that can be checked where a browser or another's transport resolves the name.
func (t Target) checkLiteral(endpoint string) error {
	if host := hostOf(endpoint); safehttp.IsPrivateLiteral(host) && !t.near(endpoint) {
		return fmt.Errorf("%w: %s is not a public address; if that is intended, %s", safehttp.ErrBlocked, host, advice)
	}
	return nil
}

func hostOf(raw string) string {
	u, err := url.Parse(raw)
	if err != nil {
		return ""
	}
	return strings.TrimSuffix(oauth.ASCIIHost(u.Hostname()), ".")
}

// Client returns a client for the URLs that discovery finds. It follows no redirect, and reaches a private address
// only at a host that the user typed, or in the domain of a server that is private itself.
// custom, if set, carries the requests; since it resolves names itself, only literal addresses are then checked.
func (t Target) Client(custom http.RoundTripper) (*http.Client, error) {
	public, err := safehttp.New(safehttp.Options{AllowPrivate: t.Trusted, Advice: advice})
	if err != nil {
		return nil, err
	}
	private, err := safehttp.New(safehttp.Options{AllowPrivate: []string{"0.0.0.0/0", "::/0"}})
	if err != nil {
		return nil, err
	}
	return &http.Client{
		Transport:     &reach{t, public, public.Client(t.Name()).Transport, private.Client(t.Name()).Transport, custom},
		Timeout:       30 * time.Second,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}, nil
}

type reach struct {
	Target
	guard                   *safehttp.Guard
	public, private, custom http.RoundTripper
}

func (r *reach) RoundTrip(req *http.Request) (*http.Response, error) {
	via, err := r.route(req.Context(), req.URL)
	if err != nil {
		if req.Body != nil {
			_ = req.Body.Close()
		}
		return nil, err
	}
	return via.RoundTrip(req)
}

func (r *reach) route(ctx context.Context, u *url.URL) (http.RoundTripper, error) {
	if err := r.CheckScheme("endpoint", u.String()); err != nil {
		return nil, err
	}
	switch {
	case r.custom != nil:
		return r.custom, r.checkLiteral(u.String())
	case r.near(u.String()) && r.guard.IsPrivate(ctx, r.URL.Hostname()):
		return r.private, nil
	}
	return r.public, nil
}

// CloseIdleConnections serves http.Client's method of that name.
func (r *reach) CloseIdleConnections() {
	(&http.Client{Transport: r.public}).CloseIdleConnections()
	(&http.Client{Transport: r.private}).CloseIdleConnections()
}
