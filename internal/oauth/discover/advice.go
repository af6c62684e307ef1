package discover

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"os"
	"strings"

	"golang.org/x/net/http/httpproxy"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/support/safehttp"
)

// ConnectionError is why a request got no reply, with what the user can do about it.
type ConnectionError struct {
	Err    error
	Advice string // whole sentences, without the last full stop
}

func (e *ConnectionError) Error() string { return e.Err.Error() + ". " + e.Advice }
func (e *ConnectionError) Unwrap() error { return e.Err }

// Timeout is for url.Error and os.IsTimeout, which do not unwrap.
func (e *ConnectionError) Timeout() bool { return os.IsTimeout(e.Err) }

// withConnectionAdvice adds advice, if there is any, to the failure of a request to u.
func (t Target) withConnectionAdvice(u *url.URL, err error) error {
	advice := t.connectionAdvice(u, err)
	if advice == "" {
		return err
	}
	lookupErr, ok := errors.AsType[*net.DNSError](err)
	if ok && errors.Is(err, safehttp.ErrLookupBehindProxy) {
		err = lookupErr // without safehttp's own words for the same advice
	}
	return &ConnectionError{Err: err, Advice: advice}
}

func (t Target) connectionAdvice(u *url.URL, err error) string {
	host := hostOf(u.String())
	proxy, _ := httpproxy.FromEnvironment().ProxyFunc()(u) // nil if there is none, or its address is malformed
	if t.NoProxy && oauth.Origin(u) == oauth.Origin(t.URL) {
		proxy = nil
	}
	names := t.Names()
	netErr, isNetErr := errors.AsType[*net.OpError](err)
	_, isLookupErr := errors.AsType[*net.DNSError](err)
	_, isUnknownAuthority := errors.AsType[x509.UnknownAuthorityError](err)
	_, isBadCertificate := errors.AsType[*tls.CertificateVerificationError](err)
	_, isNotTLS := errors.AsType[tls.RecordHeaderError](err)
	switch {
	case errors.Is(err, safehttp.ErrBlocked), errors.Is(err, context.Canceled):
		return ""
	case isUnknownAuthority:
		return "Its certificate is from an authority that this machine does not know. " +
			"If that is yours, name its certificate with " + names.CAFile
	case isBadCertificate:
		return "Check the host's name, and this machine's clock"
	case isNetErr && netErr.Op == "proxyconnect":
		return "The proxy cannot be reached; check HTTPS_PROXY"
	case isNotTLS:
		return "This port does not speak TLS; check the scheme and the port"
	case errors.Is(err, safehttp.ErrLookupBehindProxy):
		return fmt.Sprintf("This machine cannot resolve %s, and the proxy is given only names that you have typed. "+
			"If you recognise this one, add %s", host, names.TrustHosts(host))
	case proxy != nil && !t.isTyped(u):
		return fmt.Sprintf("The proxy in HTTPS_PROXY was asked for the address of %s, and may take only names. "+
			"If you recognise this one, add %s", host, names.TrustHosts(host))
	case proxy != nil:
		return "The request went through the proxy in HTTPS_PROXY; if it should not, add the host to NO_PROXY"
	case isLookupErr:
		return fmt.Sprintf("This machine cannot resolve %s. "+
			"Check its spelling, or set %s if the network needs a proxy", host, names.Proxy)
	case isNetErr && netErr.Op == "dial" && !oauth.IsLoopback(host):
		return "Check that the host is up, or set " + names.Proxy + " if the network needs a proxy"
	}
	return ""
}

// IsTurnedAway reports whether status is how an access proxy answers a request that lacks its header.
func IsTurnedAway(status int) bool {
	return status == http.StatusUnauthorized || status == http.StatusForbidden || status/100 == 3
}

// HeaderAdvice says what to do about a request to address that was turned away for want of a header.
func (t Target) HeaderAdvice(address string) string {
	u, err := url.Parse(address)
	switch {
	case err != nil || oauth.Origin(u) != oauth.Origin(t.URL):
		return "It must be open to clients: " + t.Names().Header + " goes only to " + oauth.Origin(t.URL)
	case t.Extras.HasHeaders():
		return "If an API key or an access proxy's header is needed there, check what you gave with " + t.Names().Header
	}
	return "If an API key or an access proxy's header is needed there, give it with " + t.Names().Header
}

// Explain adds to a failure to read metadata the flag or setting that may help.
func (t Target) Explain(err error) error {
	if status, ok := errors.AsType[*statusError](err); ok && IsTurnedAway(status.code) {
		return fmt.Errorf("%w. %s", err, t.HeaderAdvice(status.address))
	}
	if errors.Is(err, errResourceMismatch) {
		return fmt.Errorf("%w. Check the URL. Only if you know that to be this server's name at its issuer, "+
			"give it with %s: this server then gets the tokens for it", err, t.Names().Resource)
	}
	return err
}

// ExplainRefusal adds to an issuer's refusal the flag or setting that may help. sent is the request that it refused.
func (t Target) ExplainRefusal(err error, sent url.Values) error {
	refusal, ok := errors.AsType[*oauth.Error](err)
	if !ok {
		return err
	}
	isAbout := func(param string) bool {
		return refusal.Code == oauth.InvalidRequest && strings.Contains(strings.ToLower(refusal.Description), param)
	}
	names := t.Names()
	aboutResource := refusal.Code == oauth.InvalidTarget || refusal.Code == invalidResource || isAbout("resource")
	switch {
	case aboutResource && sent.Has("resource"):
		return fmt.Errorf("%w. If the issuer takes no resource parameter, add %s; "+
			"if it knows the server by another name, give that with %s", err, names.NoResource, names.Resource)
	case aboutResource:
		return fmt.Errorf("%w. If the issuer needs a resource parameter, give it with %s", err, names.Resource)
	case refusal.Code == oauth.InvalidScope || isAbout("scope"):
		return fmt.Errorf("%w. Choose the scopes with %s", err, names.Scope)
	case sent.Get("prompt") == "consent":
		return fmt.Errorf("%w. %s", err, t.ConsentAdvice())
	}
	return err
}

// ConsentAdvice is for a sign-in that failed after the client had sent prompt=consent.
func (t Target) ConsentAdvice() string {
	return "If only an administrator may consent there, leave out prompt=consent with " + t.Names().NoPrompt
}
