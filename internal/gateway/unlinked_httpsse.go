package gateway

import (
	"fmt"
	"net/http"
	"net/url"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/resource"
)

// A client of HTTP+SSE takes every answer from its stream. While it has no working link, Usher serves that stream and
// its endpoint, within one process. The stream ends when the user has linked, and the client's next is the backend's.

// maxQueuedAnswers bounds the answers that wait for a client to read its stream.
const maxQueuedAnswers = 16

// ownStream is a stream of HTTP+SSE that Usher serves.
type ownStream struct {
	owner   resource.Owner
	problem error // why it is not the backend's
	answers chan mcpwire.Message
}

func (x *exchange) serveHTTPSSEInPlace(problem error) error {
	s := x.server
	key := oauth.NewID()
	stream := &ownStream{owner: x.Caller.Owner(), problem: problem}
	stream.answers = make(chan mcpwire.Message, maxQueuedAnswers)
	s.backend.ownStreams.Store(key, stream)
	defer s.backend.ownStreams.Delete(key)

	out := x.beginOwnStream()
	defer out.stop()
	endpoint := fmt.Appendf(nil, "%s?%s=%s", s.path(), endpointParameter, key)
	_ = mcpwire.WriteEvent(out, mcpwire.EventEndpoint, "", endpoint) // a failure cancels the request's context

	ended := make(chan struct{})
	go func() {
		defer close(ended)
		x.awaitCure(problem)
	}()
	for {
		select {
		case answer := <-stream.answers:
			writeMessages(out, "", answer)
		case <-ended:
			return nil
		}
	}
}

// openOwnEndpoint reports whether key names a stream that Usher serves to the caller.
func (x *exchange) openOwnEndpoint(key string) bool {
	found, _ := x.server.backend.ownStreams.Load(key)
	stream, ok := found.(*ownStream)
	if !ok || stream.owner != x.Caller.Owner() {
		return false
	}
	x.link.ownStream = stream
	x.out.Endpoint = new(url.URL) // it marks the transport, and nothing is sent there
	return true
}

// deliver puts the answer to a request on the stream, and returns the answer to its POST.
func (stream *ownStream) deliver(denial *resource.Denial, id []byte) *resource.Denial {
	_, answer := denial.Answer(id)
	select {
	case stream.answers <- answer:
		denial.Status = http.StatusAccepted
	default:
		denial.Status = http.StatusTooManyRequests
	}
	return denial
}
