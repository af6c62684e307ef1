package merge

import (
	"context"
	"errors"
	"io"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
)

// A member on HTTP+SSE (revision 2024-11-05) sends everything on one stream, and only accepts each POST.
// This file has the requests, and httpsse_route.go deals the stream's messages out to their replies.

// endpointTimeout is how long a stream may take to say where to POST. One of Streamable HTTP never does.
const endpointTimeout = 5 * time.Second

var errSSEEnded = errors.New("its stream has ended")

// sseTransport makes a member on HTTP+SSE look like one on Streamable HTTP.
type sseTransport struct {
	session  *session
	member   backend.Member
	endpoint string

	ctx    context.Context // ends with the stream
	cancel context.CancelFunc

	mu       sync.Mutex
	calls    []*sseCall // those that wait for their responses, oldest first
	listener *sseQueue  // the reply to the latest GET, while that is open
	backlog  *sseQueue  // for the next reply to open
	// hasAbandoned says that a response may come for which no call waits.
	hasAbandoned bool
}

// sseCall is a request that waits for its response.
type sseCall struct {
	id            []byte
	progressToken []byte
	reply         *sseQueue
	accepted      chan struct{} // closed once somebody reads reply
}

// dialHTTPSSE opens the member's stream, and returns once that has said where to POST. ctx bounds only that wait:
// the stream lasts until close, or until s.ctx ends. It returns errNoHandshake if the member has no such stream.
func (s *session) dialHTTPSSE(ctx context.Context, m backend.Member) (*sseTransport, error) {
	t := &sseTransport{session: s, member: m, backlog: newSSEQueue(s)}
	t.ctx, t.cancel = context.WithCancel(s.ctx)
	stop := context.AfterFunc(ctx, t.cancel)
	defer stop()

	get := &backend.MemberRequest{Method: http.MethodGet, Header: http.Header{"Accept": {mcpwire.TypeEventStream}}}
	stream, err := m.Send(t.ctx, get) //nolint:bodyclose // the goroutine below does
	if err != nil {
		t.close()
		return nil, err
	}
	messages := mcpwire.NewReplyReader(stream.Body, true)
	if err := t.readEndpoint(stream, messages); err != nil {
		t.close()
		_ = stream.Body.Close()
		return nil, err
	}
	go func() {
		t.routeAll(messages)
		t.end()
		_ = stream.Body.Close()
	}()
	return t, nil
}

func (t *sseTransport) readEndpoint(stream *http.Response, messages *mcpwire.ReplyReader) error {
	if stream.StatusCode != http.StatusOK {
		if refusal := refusalIn(stream.StatusCode, peekRefusal(stream)); !isTurnedDown(refusal) {
			return refusal
		}
		return errNoHandshake
	}
	if !mcpwire.IsEventStream(stream.Header) {
		return errNoHandshake
	}
	timeout := time.AfterFunc(endpointTimeout, t.cancel)
	defer timeout.Stop()
	first, err := messages.Next()
	if err != nil || first.Event != mcpwire.EventEndpoint || !first.IsWhole {
		return errNoHandshake
	}
	t.endpoint = string(first.Start)
	return nil
}

// close may be called again.
func (t *sseTransport) close() { t.cancel() }

// end fails the calls that still wait, once the stream has ended.
func (t *sseTransport) end() {
	t.cancel()
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, call := range t.calls {
		call.reply.end(errSSEEnded)
	}
	t.calls = nil
	if t.listener != nil {
		t.listener.end(io.EOF)
	}
	t.backlog.discard()
}

// send takes a POST, or a GET for what belongs to no request. Once the stream has ended, it answers 404.
func (t *sseTransport) send(ctx context.Context, m backend.Member, r *backend.MemberRequest) (*http.Response, error) {
	if r.Method == http.MethodGet {
		return t.listen(ctx), nil
	}
	head := mcpwire.HeadOf(r.Body)
	if head.IsRequest() {
		return t.call(ctx, m, r, head.ID)
	}
	if t.ctx.Err() != nil {
		return emptyReply(http.StatusNotFound), nil
	}
	refusal, err := t.post(ctx, m, r)
	if refusal != nil || err != nil {
		return refusal, err
	}
	if head.Method == mcpwire.MethodCancelled {
		t.abandon(t.callWithID(mcpwire.Member(r.Body, mcpwire.PathCancelledID...)))
	}
	return accepted(), nil
}

// listen replaces any earlier listener.
func (t *sseTransport) listen(ctx context.Context) *http.Response {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ctx.Err() != nil {
		return emptyReply(http.StatusNotFound)
	}
	if t.listener != nil {
		t.listener.end(io.EOF)
	}
	listener := newSSEQueue(t.session)
	t.listener = listener
	t.backlog.moveTo(listener)
	return listener.asReply(ctx, func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		if t.listener == listener {
			t.listener = nil
		}
	})
}

func (t *sseTransport) call(
	ctx context.Context, m backend.Member, r *backend.MemberRequest, id []byte,
) (*http.Response, error) {
	call := &sseCall{
		id:            id,
		progressToken: mcpwire.Member(r.Body, mcpwire.PathOfferedProgressToken...),
		reply:         newSSEQueue(t.session),
		accepted:      make(chan struct{}),
	}
	if refusal := t.add(call); refusal != nil { // first, since the response may come before the POST is accepted
		return refusal, nil
	}
	answer, err := t.post(ctx, m, r)
	switch {
	case err != nil:
		t.abandon(call)
		call.reply.discard()
		return nil, err
	case answer != nil:
		t.withdraw(call)
		return answer, nil
	}
	close(call.accepted)
	return call.reply.asReply(ctx, func() { t.abandon(call) }), nil
}

// post returns neither a reply nor an error if the member has accepted r.
// It gives up when the stream ends, since some servers never answer at the endpoint of a stream that is gone.
func (t *sseTransport) post(
	ctx context.Context, m backend.Member, r *backend.MemberRequest,
) (answer *http.Response, _ error) {
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(t.ctx, cancel)
	defer stop()
	r.Endpoint = t.endpoint
	reply, err := m.Send(ctx, r)
	if err != nil {
		cancel()
		if t.ctx.Err() != nil {
			return nil, errSSEEnded
		}
		return nil, err
	}
	onClose(reply, cancel)
	if isAnswer(reply) {
		return reply, nil
	}
	_ = reply.Body.Close()
	return nil, nil
}

// isAnswer reports whether the reply to a POST is more than its acceptance. The gateway answers there if it holds
// a call back, as for an approval.
func isAnswer(reply *http.Response) bool {
	if reply.StatusCode >= http.StatusMultipleChoices {
		return true
	}
	if reply.StatusCode == http.StatusOK && mcpwire.IsEventStream(reply.Header) {
		return true
	}
	// Reading the reply also lets its connection be used again. Of a long one, the beginning has the id.
	message, _ := mcpwire.Parse(peekRefusal(reply))
	return reply.StatusCode == http.StatusOK && message.HasID()
}

// add makes call wait, or else returns the reply that says why it cannot.
func (t *sseTransport) add(call *sseCall) (refusal *http.Response) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ctx.Err() != nil {
		return emptyReply(http.StatusNotFound)
	}
	if slices.ContainsFunc(t.calls, func(other *sseCall) bool { return mcpwire.SameID(other.id, call.id) }) {
		inUse := mcpwire.Errorf(mcpwire.CodeInvalidRequest, "another request with this id is in flight")
		return jsonReply(http.StatusBadRequest, inUse.For(call.id).Bytes())
	}
	t.calls = append(t.calls, call)
	t.backlog.moveTo(call.reply)
	return nil
}

// remove needs t.mu.
func (t *sseTransport) remove(call *sseCall) (wasWaiting bool) {
	i := slices.Index(t.calls, call)
	if i >= 0 {
		t.calls = slices.Delete(t.calls, i, i+1)
	}
	return i >= 0
}

// withdraw forgets a call that has not reached the member, and keeps what was meant for any reply.
func (t *sseTransport) withdraw(call *sseCall) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.remove(call) {
		call.reply.moveTo(t.anyReply())
	}
	call.reply.discard()
}

// abandon ends the reply of a call, if that still waits. call may be nil.
func (t *sseTransport) abandon(call *sseCall) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.remove(call) {
		t.hasAbandoned = true
		call.reply.end(io.EOF)
	}
}

// callWithID returns nil if no such call waits.
func (t *sseTransport) callWithID(id []byte) *sseCall {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, call := range t.calls {
		if mcpwire.SameID(call.id, id) {
			return call
		}
	}
	return nil
}
