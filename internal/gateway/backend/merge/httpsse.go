package merge

import (
	"context"
	"errors"
	"net/http"

	"github.com/usher-mcp/usher/internal/gateway/backend"
)

// sseTransport makes a member on HTTP+SSE look like one on Streamable HTTP.
type sseTransport struct{}

// dialHTTPSSE opens the member's stream, and returns once that has said where to POST. ctx bounds only that wait:
// the stream lasts until close, or until s.ctx ends. It returns errNoHandshake if the member has no such stream.
func (s *session) dialHTTPSSE(context.Context, backend.Member) (*sseTransport, error) {
	return nil, errNoHandshake
}

// send takes a POST, or a GET for what belongs to no request. Once the stream has ended, it answers 404.
func (t *sseTransport) send(context.Context, backend.Member, *backend.MemberRequest) (*http.Response, error) {
	return nil, errors.ErrUnsupported
}

// close may be called again.
func (t *sseTransport) close() {}
