package doctor

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"
	"net/http"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/support/safehttp"
)

// soon is the most life that a certificate can have left and still draw a warning.
const soon = 14 * 24 * time.Hour

// certificates reports on each origin that answered. One that did not is a fault of the step that needed it.
func (e *exam) certificates() {
	done := map[string]bool{}
	for _, x := range e.trail.all() {
		origin := oauth.Origin(x.url)
		if x.err != nil || done[origin] {
			continue
		}
		done[origin] = true
		if x.tls == nil || len(x.tls.PeerCertificates) == 0 {
			e.pass(ruleTLS, "%s is on loopback, where plain http will do", origin)
			continue
		}
		leaf := x.tls.PeerCertificates[0]
		until := leaf.NotAfter.UTC().Format(time.DateOnly)
		// A certificate that lives for hours is always near its end, so the share that is left counts too.
		if time.Until(leaf.NotAfter) < min(soon, leaf.NotAfter.Sub(leaf.NotBefore)/6) {
			e.warn(ruleTLS, "Renew the certificate.", "the certificate of %s expires on %s", origin, until)
		} else {
			e.pass(ruleTLS, "%s has %s, and a certificate valid until %s", origin, tls.VersionName(x.tls.Version), until)
		}
	}
}

// reachability reports the endpoints whose preflight could not even be sent. A login would end there too.
func (e *exam) reachability(f *findings) {
	if f.server == nil {
		return
	}
	for _, x := range e.trail.all() {
		switch address := x.url.String(); {
		case x.err == nil:
		case address == f.server.TokenEndpoint:
			e.fail(ruleServer.over(), cure(x.err), "cannot reach the token_endpoint %q: %v", address, x.err)
		case address == f.server.RegistrationEndpoint && e.registers(f.server):
			e.fail(ruleRegistration.over(), cure(x.err), "cannot reach the registration_endpoint %q: %v", address, x.err)
		}
	}
}

// cure says what to do about a request that got no reply.
func cure(err error) string {
	switch {
	case is[x509.UnknownAuthorityError](err):
		return "Serve a certificate from a public authority, with its intermediates, or add your own authority to this machine's roots."
	case is[x509.HostnameError](err):
		return "Get a certificate for this host name, or use a name that the certificate has."
	case is[x509.CertificateInvalidError](err), is[*tls.CertificateVerificationError](err):
		return "Renew the certificate, and check this machine's clock."
	case is[tls.RecordHeaderError](err), errors.Is(err, http.ErrSchemeMismatch):
		return "This port does not speak TLS. Check the scheme and the port."
	case errors.Is(err, safehttp.ErrBlocked):
		return "Publish an https URL on a public address, or name a private host with --trust-host."
	case is[*net.DNSError](err):
		return "Check the host's spelling and its DNS records."
	}
	return "Check the host and the port, that the server is running, and any firewall or proxy between."
}

func is[E error](err error) bool {
	_, ok := errors.AsType[E](err)
	return ok
}

// cureFor is cure if the last of some requests got no reply, and otherwise fix.
func cureFor(tried []exchange, fix string) string {
	if len(tried) == 0 {
		return fix
	}
	switch last := tried[len(tried)-1]; {
	case last.err != nil:
		return cure(last.err)
	case isOutage(last.status):
		return fixOutage
	}
	return fix
}

const fixOutage = "Read the log of the server, and of any proxy before it; then try again."

func isOutage(status int) bool {
	return status >= http.StatusInternalServerError || status == http.StatusTooManyRequests
}
