package doctor

import (
	"context"
	"net/http"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/oauth"
)

// pageOrigin stands for a client that runs in a web page. It is only ever sent as a header.
const pageOrigin = "https://client.example"

// mcpHeaders are the headers that a client in a web page sends to an MCP server, over all revisions.
// A browser names them in lower case, and in this order.
var mcpHeaders = []string{
	"authorization",
	"content-type",
	strings.ToLower(mcpwire.HeaderMethod),
	strings.ToLower(mcpwire.HeaderName),
	strings.ToLower(mcpwire.HeaderVersion),
	strings.ToLower(mcpwire.HeaderSession),
}

// checkCORS checks that a client in a web page could log in and call. It only warns:
// no other client needs CORS, and a server may mean to keep pages out.
func (e *exam) checkCORS(ctx context.Context, d *discovery) {
	var closed []string // what a page cannot read at all

	x, err := e.preflight(ctx, e.target.URL.String(), mcpHeaders...)
	switch {
	case err != nil:
		e.warn(ruleCORS, "Answer OPTIONS before authentication.", "the MCP endpoint's preflight got no reply: %v", err)
	case !allowsPage(x.header):
		closed = append(closed, "the MCP endpoint")
	default:
		e.checkPreflight("the MCP endpoint", x, mcpHeaders...)
		e.checkChallengeIsReadable(ctx)
	}
	for _, address := range d.documents {
		x, err := e.send(ctx, http.MethodGet, address, http.Header{"Origin": {pageOrigin}})
		if err == nil && !allowsPage(x.header) {
			closed = append(closed, address)
		}
	}
	if d.server != nil {
		closed = append(closed, e.checkIssuerCORS(ctx, d.server)...)
	}

	if len(closed) > 0 {
		const fix = "If clients in web pages should work, send Access-Control-Allow-Origin there, " +
			"and answer OPTIONS before authentication."
		e.warn(ruleCORS, fix,
			"a page at %s gets no Access-Control-Allow-Origin from %s", pageOrigin, strings.Join(closed, ", "))
	}
	e.passIfClean(ruleCORS, "a client in a web page may call, and can read the challenge")
}

// checkIssuerCORS sends preflights to the token and registration endpoints, and returns the names of those
// that a page cannot read at all. An endpoint that the client would refuse gets no request from here either.
// One that does not answer is left to checkReachability.
func (e *exam) checkIssuerCORS(ctx context.Context, meta *oauth.ServerMetadata) (closed []string) {
	if err := e.target.Pin("token_endpoint", meta.TokenEndpoint); err != nil {
		return nil
	}
	x, err := e.preflight(ctx, meta.TokenEndpoint, "content-type")
	if err == nil && !allowsPage(x.header) {
		closed = append(closed, "the token endpoint")
	}

	if err := e.target.CheckScheme("registration_endpoint", meta.RegistrationEndpoint); err != nil {
		return closed
	}
	x, err = e.preflight(ctx, meta.RegistrationEndpoint, "content-type")
	if err != nil {
		return closed
	}
	if !allowsPage(x.header) {
		return append(closed, "the registration endpoint")
	}
	e.checkPreflight("the registration endpoint", x, "content-type")
	return closed
}

// allowsPage reports whether a browser would let a page at pageOrigin read a reply with the headers h.
func allowsPage(h http.Header) bool {
	allowed := h.Values("Access-Control-Allow-Origin") // a browser refuses two
	return len(allowed) == 1 && (allowed[0] == "*" || allowed[0] == pageOrigin)
}

// listsHeader reports whether the CORS header list in h covers the header name, which is in lower case.
// The wildcard never covers Authorization.
func listsHeader(h http.Header, list, name string) bool {
	values := h.Values(list)
	if httpguts.HeaderValuesContainsToken(values, name) {
		return true
	}
	return name != "authorization" && httpguts.HeaderValuesContainsToken(values, "*")
}

// checkPreflight judges the reply to a preflight that asked for some headers. name says whose reply it is.
func (e *exam) checkPreflight(name string, x exchange, asked ...string) {
	if x.status/100 != 2 {
		e.warn(ruleCORS, "Answer OPTIONS with 204, before authentication.",
			"the preflight of %s got %d", name, x.status)
		return
	}
	var missing []string
	for _, header := range asked {
		if !listsHeader(x.header, "Access-Control-Allow-Headers", header) {
			missing = append(missing, header)
		}
	}
	if len(missing) > 0 {
		e.warn(ruleCORS, "Add those names to Access-Control-Allow-Headers; * does not cover Authorization.",
			"the preflight of %s does not allow %s", name, strings.Join(missing, ", "))
	}
}

// checkChallengeIsReadable checks that a page can see the server's 401 and its WWW-Authenticate header.
func (e *exam) checkChallengeIsReadable(ctx context.Context) {
	asPage := withTransport(e.http, pageTransport{e.requests})
	res, err := e.target.Probe(ctx, asPage) //nolint:bodyclose // Probe has closed it
	if err != nil || res.StatusCode != http.StatusUnauthorized {
		return
	}
	switch {
	case !allowsPage(res.Header):
		e.warn(ruleCORS, "Add the CORS headers before authentication, so that errors have them too.",
			"the 401 has no Access-Control-Allow-Origin, so a page cannot see it")
	case !listsHeader(res.Header, "Access-Control-Expose-Headers", "www-authenticate"):
		e.warn(ruleCORS, "Add WWW-Authenticate to Access-Control-Expose-Headers.",
			"a page cannot read the 401's WWW-Authenticate header")
	}
}

// pageTransport sends requests as a web page would.
type pageTransport struct{ next http.RoundTripper }

func (p pageTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	req = req.Clone(req.Context())
	req.Header.Set("Origin", pageOrigin)
	return p.next.RoundTrip(req)
}

// preflight asks address, as a browser would, whether a page may POST to it with these headers.
func (e *exam) preflight(ctx context.Context, address string, headers ...string) (exchange, error) {
	return e.send(ctx, http.MethodOptions, address, http.Header{
		"Origin":                         {pageOrigin},
		"Access-Control-Request-Method":  {http.MethodPost},
		"Access-Control-Request-Headers": {strings.Join(headers, ",")},
	})
}
