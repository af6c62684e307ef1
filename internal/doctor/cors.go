package doctor

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"
)

// pageOrigin stands for a client that runs in a web page. It is only ever sent as a header.
const pageOrigin = "https://client.example"

// mcpHeaders are those that such a client sends to an MCP server, over all revisions.
var mcpHeaders = []string{"authorization", "content-type", "mcp-method", "mcp-name", "mcp-protocol-version", "mcp-session-id"}

// cors only warns: no client outside a web page needs it, and a server may mean to keep pages out.
func (e *exam) cors(ctx context.Context, f *findings) {
	var closed []string // what a page cannot read at all
	check := func(name string, x exchange, err error) bool {
		if err == nil && !allowsPage(x.header) {
			closed = append(closed, name)
		}
		return err == nil && allowsPage(x.header)
	}
	if x, err := e.preflight(ctx, e.target.URL.String(), mcpHeaders...); check("the MCP endpoint", x, err) {
		e.corsHeaders("the MCP endpoint", x, mcpHeaders...)
		e.corsChallenge(ctx)
	} else if err != nil {
		e.warn(ruleCORS, "Answer OPTIONS before authentication.", "the MCP endpoint's preflight got no reply: %v", err)
	}
	for _, address := range f.documents {
		x, err := e.send(ctx, http.MethodGet, address, http.Header{"Origin": {pageOrigin}})
		check(address, x, err)
	}
	// An endpoint that the client would refuse gets no request from here either.
	if m := f.server; m != nil && e.target.Pin("token_endpoint", m.TokenEndpoint) == nil {
		x, err := e.preflight(ctx, m.TokenEndpoint, "content-type")
		check("the token endpoint", x, err)
		if e.target.CheckScheme("registration_endpoint", m.RegistrationEndpoint) == nil {
			if x, err := e.preflight(ctx, m.RegistrationEndpoint, "content-type"); check("the registration endpoint", x, err) {
				e.corsHeaders("the registration endpoint", x, "content-type")
			}
		}
	}
	if len(closed) > 0 {
		e.warn(ruleCORS, "If clients in web pages should work, send Access-Control-Allow-Origin there, and answer OPTIONS before authentication.",
			"a page at %s gets no Access-Control-Allow-Origin from %s", pageOrigin, strings.Join(closed, ", "))
	}
	e.passIfClean(ruleCORS, "a client in a web page may call, and can read the challenge")
}

func allowsPage(h http.Header) bool {
	allowed := h.Values("Access-Control-Allow-Origin") // a browser refuses two
	return len(allowed) == 1 && (allowed[0] == "*" || allowed[0] == pageOrigin)
}

// lists reports whether a header of CORS covers name. Its wildcard never covers Authorization.
func lists(h http.Header, header, name string) bool {
	values := h.Values(header)
	return httpguts.HeaderValuesContainsToken(values, name) || name != "authorization" && httpguts.HeaderValuesContainsToken(values, "*")
}

func (e *exam) corsHeaders(name string, x exchange, asked ...string) {
	missing := slices.DeleteFunc(slices.Clone(asked), func(h string) bool { return lists(x.header, "Access-Control-Allow-Headers", h) })
	if x.status/100 != 2 {
		e.warn(ruleCORS, "Answer OPTIONS with 204, before authentication.", "the preflight of %s got %d", name, x.status)
	} else if len(missing) > 0 {
		e.warn(ruleCORS, "Add those names to Access-Control-Allow-Headers; * does not cover Authorization.",
			"the preflight of %s does not allow %s", name, strings.Join(missing, ", "))
	}
}

func (e *exam) corsChallenge(ctx context.Context) {
	res, err := e.target.Probe(ctx, through(e.http, fromPage{e.trail})) //nolint:bodyclose // Probe has closed it
	switch {
	case err != nil || res.StatusCode != http.StatusUnauthorized:
	case !allowsPage(res.Header):
		e.warn(ruleCORS, "Add the CORS headers before authentication, so that errors have them too.", "the 401 has no Access-Control-Allow-Origin, so a page cannot see it")
	case !lists(res.Header, "Access-Control-Expose-Headers", "www-authenticate"):
		e.warn(ruleCORS, "Add WWW-Authenticate to Access-Control-Expose-Headers.", "a page cannot read the 401's WWW-Authenticate header")
	}
}

// fromPage sends requests as a web page would.
type fromPage struct{ next http.RoundTripper }

func (p fromPage) RoundTrip(req *http.Request) (*http.Response, error) {
	req = req.Clone(req.Context())
	req.Header.Set("Origin", pageOrigin)
	return p.next.RoundTrip(req)
}

func (e *exam) preflight(ctx context.Context, address string, headers ...string) (exchange, error) {
	return e.send(ctx, http.MethodOptions, address, http.Header{
		"Origin": {pageOrigin}, "Access-Control-Request-Method": {http.MethodPost}, "Access-Control-Request-Headers": {strings.Join(headers, ",")},
	})
}

// send makes a request without a body, and reads none.
func (e *exam) send(ctx context.Context, method, address string, header http.Header) (exchange, error) {
	req, err := http.NewRequestWithContext(ctx, method, address, nil)
	if err != nil {
		return exchange{}, fmt.Errorf("%q is not a URL", address)
	}
	if header != nil {
		req.Header = header
	}
	res, err := e.http.Do(req)
	if err != nil {
		return exchange{}, err
	}
	_ = res.Body.Close()
	return exchange{url: req.URL, status: res.StatusCode, header: res.Header}, nil
}
