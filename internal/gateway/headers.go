package gateway

import (
	"net/http"
	"strings"

	"github.com/usher-mcp/usher/internal/gate"
)

// Header values that every request shares. Nothing may change them.
var (
	plainJSON    = []string{"application/json"}
	uncompressed = []string{"identity"}
	sandbox      = []string{"sandbox"}
	noSniff      = []string{"nosniff"}
	noStore      = []string{"no-store, no-transform"}
	noBuffering  = []string{"no"}
)

// forwarded reports whether a client's header reaches the backend. Frameworks
// trust too many headers, in too many spellings, to list those that must not.
func forwarded(name string) bool {
	switch name {
	case "Accept", "Accept-Language", "User-Agent", "Last-Event-Id",
		"Mcp-Protocol-Version", "Mcp-Method", "Mcp-Name", "Traceparent", "Tracestate", "Baggage":
		return true
	}
	return strings.HasPrefix(name, "Mcp-Param-")
}

// outgoing returns the request that the backend gets for r.
func (s *server) outgoing(r *http.Request, caller *gate.Caller, body []byte) (*request, error) {
	identity, err := s.identities.header(r.Context(), caller)
	if err != nil {
		return nil, err
	}
	h := http.Header{}
	for name, values := range r.Header {
		if forwarded(name) {
			h[name] = values
		}
	}
	if sealed := r.Header.Get(sessionHeader); sealed != "" {
		id, err := s.sessions.open(caller, sessionHeader, sealed)
		if err != nil {
			return nil, err
		}
		h.Set(sessionHeader, id)
	}
	if provider := s.config.ForwardToken; provider != "" {
		token, err := s.Authority.ProviderToken(r.Context(), caller, s.resource, provider)
		if err != nil {
			return nil, err
		}
		if token != "" {
			h.Set("X-Forwarded-Access-Token", token)
		}
	}
	if r.Method == http.MethodPost {
		h["Content-Type"] = plainJSON
	}
	endpoint, err := s.privateEndpoint(r, caller)
	return &request{caller: caller, method: r.Method, url: endpoint, header: h, identity: identity, body: body}, err
}

// replyHeader fills h from the backend's header. The reply comes from the
// origin where people sign in, so it must not set cookies or run script there.
func (s *server) replyHeader(h, from http.Header, caller *gate.Caller) {
	for _, name := range [...]string{"Content-Encoding", "Allow", "Retry-After", "Mcp-Protocol-Version"} {
		if values := from[name]; values != nil {
			h[name] = values
		}
	}
	h["Content-Type"] = from["Content-Type"] // when nil, this stops net/http from guessing one
	if id := from.Get(sessionHeader); id != "" {
		h.Set(sessionHeader, s.sessions.seal(caller, sessionHeader, id))
	}
	h["Content-Security-Policy"] = sandbox
	h["X-Content-Type-Options"] = noSniff
	h["Cache-Control"] = noStore
}
