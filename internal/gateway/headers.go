package gateway

import (
	"net/http"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/resource"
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
	case "Accept", "Accept-Language", "User-Agent", "Mcp-Protocol-Version", "Traceparent", "Tracestate", "Baggage":
		return true
	}
	return mcpwire.MirrorsBody(name)
}

// outgoing returns the request that the backend gets for r.
func (s *server) outgoing(r *http.Request, caller *resource.Caller, body []byte) (*request, error) {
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
	out := &request{server: s, caller: caller, method: r.Method, header: h, identity: identity, body: body}
	if sealed := r.Header.Get(sessionHeader); sealed != "" {
		id, ok := s.handles.open(caller, forSession, sealed)
		if !ok {
			id, ok = s.handles.open(caller, forReplayingSession, sealed)
			out.replays = true
		}
		if !ok {
			return nil, errNoSession
		}
		h.Set(sessionHeader, id)
		out.inSession = true
	}
	s.openLastEventID(out, r.Header.Get(lastEventHeader))
	if provider := s.config.ForwardToken; provider != "" {
		token, err := s.Grants.ProviderToken(r.Context(), caller, s.resource, provider)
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
	out.url, err = s.privateEndpoint(r, caller)
	out.inSession = out.inSession || out.url != nil
	return out, err
}

// replyHeader fills h from the backend's header. The reply comes from the
// origin where people sign in, so it must not set cookies or run script there.
func (s *server) replyHeader(h, from http.Header, out *request) {
	for _, name := range [...]string{"Content-Encoding", "Allow", "Retry-After", "Mcp-Protocol-Version"} {
		if values := from[name]; values != nil {
			h[name] = values
		}
	}
	h["Content-Type"] = from["Content-Type"] // when nil, this stops net/http from guessing one
	if id := from.Get(sessionHeader); id != "" {
		purpose := forSession
		if out.replays {
			purpose = forReplayingSession
		}
		h.Set(sessionHeader, s.handles.seal(out.caller, purpose, id))
	}
	h["Content-Security-Policy"] = sandbox
	h["X-Content-Type-Options"] = noSniff
	h["Cache-Control"] = noStore
}
