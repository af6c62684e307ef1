package gateway

import (
	"fmt"
	"net/http"
	"strings"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/resource"
)

// In the HTTP+SSE transport of revision 2024-11-05, a GET opens a stream whose first event says where to POST.
// The client is told the server's own path, with the backend's endpoint in this parameter of the query.
// That is encrypted for the caller, since it may hold a key.
const endpointParameter = "sessionId"

// usesHTTPSSE reports whether out is a POST of that transport.
func (out *outgoing) usesHTTPSSE() bool { return out.Endpoint != nil }

// sealEndpoint returns the endpoint that the client is told for the one that the backend has announced.
func (e *replyEditor) sealEndpoint(announced string) ([]byte, error) {
	s := e.server
	endpoint, err := s.backend.ResolveEndpoint(strings.TrimSpace(announced))
	if err != nil {
		return nil, err
	}
	// The client will POST to this endpoint alone, so it must carry the parameters with which the stream was opened.
	sealed := s.handles.encrypt(e.caller, forEndpoint, e.out.WithQuery(endpoint).RequestURI())
	e.inFlight.noteEndpoint(sealed)
	return fmt.Appendf(nil, "%s?%s=%s", s.path(), endpointParameter, sealed), nil
}

// openEndpoint sends the request to the backend's endpoint that its query stands for, if it names one.
func (x *exchange) openEndpoint() error {
	if x.HTTP.Method != http.MethodPost || x.HTTP.URL.RawQuery == "" {
		return nil
	}
	query := x.HTTP.URL.Query()
	if !query.Has(endpointParameter) {
		return nil
	}
	path, ok := x.server.handles.decrypt(x.Caller, forEndpoint, query.Get(endpointParameter))
	if !ok && x.link != nil && x.openOwnEndpoint(query.Get(endpointParameter)) {
		return nil
	}
	if !ok {
		return backend.ErrNoSession
	}
	endpoint, err := x.server.backend.ResolveEndpoint(path)
	if err != nil {
		return err
	}
	x.out.Endpoint = endpoint
	x.out.inSession = true
	return nil
}

// takesResultsFromStream reports whether the client would overlook a result in the reply to its POST. A merge does not.
func (x *exchange) takesResultsFromStream() bool { return x.out.usesHTTPSSE() && x.via == nil }

// denyOverHTTPSSE fits a denial to a client that takes results only from its stream.
func (x *exchange) denyOverHTTPSSE(denial *resource.Denial) *resource.Denial {
	if !x.takesResultsFromStream() {
		return denial
	}
	if x.link != nil && x.link.ownStream != nil && denial.Status == http.StatusOK && x.Call.IsRequest() {
		return x.link.ownStream.deliver(denial, x.Call.ID)
	}
	if denial.ListsNothing() && x.server.protected.Server.AllowsCaller(x.Caller.Who) {
		return nil // the backend answers on the stream, where the filter empties the list
	}
	if denial.Status == http.StatusOK {
		denial.Status = http.StatusBadRequest // after a success the client would wait for ever
	}
	return denial
}
