package gateway

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/resource"
)

// In the HTTP+SSE transport of revision 2024-11-05, a GET opens a stream whose
// first event says where to POST. The client gets the server's own path, with
// the backend's address for that in the query. It is encrypted for the caller, since it may hold a key.
const endpointParameter = "sessionId"

func (s *server) publicEndpoint(c *resource.Caller, announced string) ([]byte, error) {
	to, err := s.backend.resolve(strings.TrimSpace(announced))
	if err != nil {
		return nil, err
	}
	sealed := s.handles.encrypt(c, forEndpoint, to.RequestURI())
	return fmt.Appendf(nil, "%s?%s=%s", s.config.Path, endpointParameter, sealed), nil
}

// privateEndpoint returns the backend's address that r's query stands for, or nil if it has none.
func (s *server) privateEndpoint(r *http.Request, c *resource.Caller) (*url.URL, error) {
	if r.Method != http.MethodPost || r.URL.RawQuery == "" || !r.URL.Query().Has(endpointParameter) {
		return nil, nil
	}
	path, ok := s.handles.decrypt(c, forEndpoint, r.URL.Query().Get(endpointParameter))
	if !ok {
		return nil, errNoSession
	}
	return s.backend.resolve(path)
}

// resolve returns an address that the backend named, if it is on the backend.
func (b *backend) resolve(reference string) (*url.URL, error) {
	from := b.endpoint.Load()
	to, err := from.Parse(reference)
	if err != nil || to.Host != from.Host && to.Host != b.host {
		return nil, fmt.Errorf("%s announced an endpoint on another host", b.name)
	}
	to.Scheme, to.Host, to.User = from.Scheme, from.Host, nil
	return to, nil
}

// listsOnStream reports whether the backend must answer a list that will be empty.
// An HTTP+SSE client takes results only from its stream, where the filter empties it.
func (s *server) listsOnStream(out *request, d *resource.Denial) bool {
	return out.url != nil && d.ListsNothing() && s.gate.Server.AllowsCaller(out.caller.Who)
}

// deny answers a call that did not pass. An HTTP+SSE client reads only its stream
// after a success, and would wait for ever, so it gets a failure that it reports.
func (s *server) deny(w http.ResponseWriter, r *http.Request, out *request, call *mcpwire.Call, d *resource.Denial) {
	if out.url != nil && d.Status == http.StatusOK {
		d.Status = http.StatusBadRequest
	}
	s.gate.Deny(w, r, out.caller, call, d)
}
