package discover

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/support/safehttp"
)

// Target is what a user typed: a server, and the hosts that they trust for it.
// Whatever discovery finds is checked against these alone.
type Target struct {
	URL     *url.URL // from ParseServer
	Trusted []string // from ParseHost
	Strict  bool     // hosts match only exactly
	CAFile  string   // PEM roots to trust besides the system's

	Overrides Overrides
	Extras    *Extras

	AdviceNames *Names // nil means the flags of the usher command
	NoProxy     bool   // the caller's transport reaches the server's origin without a proxy
}

// ParseServer checks the URL of an MCP server, and puts its origin in canonical form.
func ParseServer(raw string) (*url.URL, error) {
	u, err := url.Parse(raw)
	switch {
	case err != nil || u.Hostname() == "" || (u.Scheme != "https" && u.Scheme != "http"):
		return nil, errors.New("the server's URL must look like https://mcp.example.com/mcp")
	case u.User != nil || strings.Contains(raw, "#"):
		return nil, errors.New("the server's URL must have no user name, password or fragment")
	case !oauth.IsSecure(raw):
		return nil, fmt.Errorf("plain http would expose the token; use https://%s (only loopback may be http)",
			oauth.Authority(u))
	}
	u.Host = oauth.Authority(u)
	if !oauth.IsSecure(u.String()) {
		return nil, errors.New("the server's URL has a host that is neither a name nor an address")
	}
	return u, nil
}

// ParseHost checks a host that a user trusts, and returns its canonical form.
func ParseHost(raw string) (string, error) {
	host := strings.Trim(raw, "[]")
	if strings.Contains(host, "/") || safehttp.CheckAllowed(host) != nil {
		return "", fmt.Errorf("%q is not a host; write it like login.example.com, without scheme, port or wildcard",
			raw)
	}
	return strings.TrimSuffix(oauth.ASCIIHost(host), "."), nil
}

// Name is the server's URL without the query, which may hold a secret.
func (t Target) Name() string { return oauth.Origin(t.URL) + t.URL.EscapedPath() }

// hosts lists the hosts that the user typed.
func (t Target) hosts() []string { return append([]string{t.URL.Hostname()}, t.Trusted...) }

// CheckScheme refuses an endpoint that is not https, unless it and the server are both on loopback.
func (t Target) CheckScheme(name, endpoint string) error {
	isHTTPS := strings.HasPrefix(strings.ToLower(endpoint), "https:")
	schemeAllowed := isHTTPS || oauth.IsLoopback(t.URL.Hostname())
	if !oauth.IsSecure(endpoint) || !schemeAllowed {
		return fmt.Errorf("%w: the %s %q is not an https URL", safehttp.ErrBlocked, name, endpoint)
	}
	return nil
}

// Pin refuses an endpoint to which no credential may go. name is its member in the metadata.
func (t Target) Pin(name, endpoint string) error {
	if err := t.CheckScheme(name, endpoint); err != nil {
		return err
	}
	err := safehttp.Pin(endpoint, t.hosts(), t.Strict)
	if mismatch, ok := errors.AsType[*safehttp.PinError](err); ok {
		return fmt.Errorf("%s host mismatch: the server %s names the endpoint %q, which is on %s, not on %s. "+
			"Nothing was sent. If you recognise %[4]s as this server's sign-in service, add %[6]s",
			name, t.Name(), endpoint, mismatch.Host, strings.Join(t.hosts(), " or "),
			t.Names().TrustHosts(mismatch.Host))
	}
	return nil
}

// Pair refuses a mix-up (RFC 9700 §4.4): one party's authorization endpoint with another's token
// endpoint. A server that advertises iss passes, since its response must then name this issuer.
func (t Target) Pair(m *oauth.ServerMetadata) error {
	if err := t.CheckScheme("authorization_endpoint", m.AuthorizationEndpoint); err != nil {
		return err
	}
	if err := t.checkLiteral(m.AuthorizationEndpoint); err != nil {
		return err
	}
	authorizeHost := hostOf(m.AuthorizationEndpoint)
	tokenHost := hostOf(m.TokenEndpoint)
	bothTrusted := slices.Contains(t.Trusted, authorizeHost) && slices.Contains(t.Trusted, tokenHost)
	sameDomain := safehttp.Pin(m.TokenEndpoint, []string{authorizeHost}, false) == nil
	if m.IssParameter || bothTrusted || sameDomain {
		return nil
	}
	return fmt.Errorf("the server %s signs you in at %s but would have the code sent to %s, "+
		"and no iss parameter ties the two. Nothing was sent. "+
		"If you know that they belong together, add %s",
		t.Name(), authorizeHost, tokenHost, t.Names().TrustHosts(authorizeHost, tokenHost))
}

// isTyped reports whether u is on the server's origin or on a trusted host. Those may be at any
// address, and go to a proxy by name.
func (t Target) isTyped(u *url.URL) bool {
	return oauth.Origin(u) == oauth.Origin(t.URL) || slices.Contains(t.Trusted, hostOf(u.String()))
}

// inTypedDomain reports whether endpoint is in the domain of a host that the user typed,
// or is on loopback like the server.
func (t Target) inTypedDomain(endpoint string) bool {
	if safehttp.Pin(endpoint, t.hosts(), false) == nil {
		return true
	}
	return oauth.IsLoopback(t.URL.Hostname()) && oauth.IsLoopback(hostOf(endpoint))
}

// checkLiteral refuses an endpoint whose URL alone shows that it is private, unless it is in a typed domain.
// Nothing more can be checked where a browser or the caller's own transport resolves the name.
func (t Target) checkLiteral(endpoint string) error {
	host := hostOf(endpoint)
	if safehttp.IsPrivateLiteral(host) && !t.inTypedDomain(endpoint) {
		return fmt.Errorf("%w: %s is not a public address; if that is intended, %s",
			safehttp.ErrBlocked, host, t.privateHostAdvice())
	}
	return nil
}

// privateHostAdvice ends the refusal of an address that is not public.
func (t Target) privateHostAdvice() string { return "name the host with " + t.Names().PrivateHost }

func hostOf(raw string) string {
	u, err := url.Parse(raw)
	if err != nil {
		return ""
	}
	return strings.TrimSuffix(oauth.ASCIIHost(u.Hostname()), ".")
}
