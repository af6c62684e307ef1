package merge

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
)

const (
	// sseStreamedFrom is the size beyond which a response is streamed, if it is clear whose it is.
	// The member's other messages then wait until the client has read it.
	sseStreamedFrom = 1 << 20
	// acceptPatience is how long such a response waits for its POST to be accepted.
	// A server may accept it only once it has written the response.
	acceptPatience = time.Second
)

var errOtherResponse = errors.New("it has sent a large response to another request")

// routeAll returns when the stream has ended.
func (t *sseTransport) routeAll(messages *mcpwire.ReplyReader) {
	for {
		m, err := messages.Next()
		switch {
		case errors.Is(err, mcpwire.ErrNotJSON):
		case err != nil:
			return
		case m.Event != mcpwire.EventMessage:
		case m.IsWhole:
			t.route(mcpwire.Head{ID: m.ID, Method: m.Method}, m.Start, nil)
		default:
			t.routeLarge(m)
		}
	}
}

// route queues a whole message. It takes over memory, which is nil for a small one.
func (t *sseTransport) route(head mcpwire.Head, message []byte, memory *holding) {
	event := newSSEEvent(bytes.NewReader(message), len(message), memory)
	if head.IsResponse() {
		t.finish(t.callWithID(head.ID), event)
		return
	}
	if head.Method == mcpwire.MethodPing && head.HasID() { // there may be no reply to carry it
		event.release()
		t.answer(mcpwire.Response(head.ID, mcpwire.EmptyResult(false)))
		return
	}
	if t.queue(head, message, event) {
		return
	}
	event.release()
	if head.IsRequest() {
		t.answer(mcpwire.Errorf(mcpwire.CodeInternal, "the client is not reading its messages").For(head.ID))
	}
}

// queue gives a request or a notification to its reply. Only progress says which call it belongs to.
func (t *sseTransport) queue(head mcpwire.Head, message []byte, event *sseEvent) (isQueued bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	switch {
	case head.Method == "":
		return false
	case head.Method == mcpwire.MethodProgress:
		token := mcpwire.Member(message, mcpwire.PathProgressToken...)
		for _, call := range t.calls {
			if mcpwire.SameID(call.progressToken, token) {
				return call.reply.push(event)
			}
		}
	case len(t.calls) == 1 && (head.IsRequest() || head.Method == mcpwire.MethodLog):
		return t.calls[0].reply.push(event)
	}
	return t.anyReply().push(event)
}

// anyReply returns the queue for a message that belongs to no call. It needs t.mu.
func (t *sseTransport) anyReply() *sseQueue {
	switch {
	case t.listener != nil:
		return t.listener
	case len(t.calls) > 0:
		return t.calls[len(t.calls)-1].reply
	}
	return t.backlog
}

// finish gives a call its response. call may be nil.
func (t *sseTransport) finish(call *sseCall, response *sseEvent) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.remove(call) || !call.reply.finish(response) {
		response.release()
	}
}

// answer responds to a request of the member's. Waiting for that keeps a flood of them from costing anything.
func (t *sseTransport) answer(response mcpwire.Message) {
	ctx, cancel := context.WithTimeout(t.ctx, releaseTimeout)
	defer cancel()
	r := &backend.MemberRequest{Method: http.MethodPost, Header: http.Header{}, Body: response.Bytes()}
	refusal, _ := t.post(ctx, t.member, r) // the member's request then times out
	if refusal != nil {
		_ = refusal.Body.Close()
	}
}

// routeLarge holds a message whole, streams it to its call, or else skips it.
func (t *sseTransport) routeLarge(m *mcpwire.ReplyMessage) {
	call, isCertain := t.likelyCall(m)
	large := largeSSEMessage{rest: m, memory: t.session.newHolding()}
	large.holdUpTo(sseStreamedFrom)
	if !isCertain || (!large.isWhole && !call.awaitAccepted()) {
		large.holdUpTo(maxResultSize)
	}
	if large.isWhole {
		parsed, _ := mcpwire.Parse(large.held.Bytes()) // what has no head goes nowhere
		t.route(parsed.Head, large.held.Bytes(), large.memory)
		return
	}
	defer large.memory.release()
	message := io.MultiReader(&large.held, m)
	if call != nil && call.awaitAccepted() {
		t.streamTo(call, message)
	} else {
		t.skip(message)
	}
}

// likelyCall returns the call that m answers, as far as its start tells. The TypeScript SDK writes the id last.
func (t *sseTransport) likelyCall(m *mcpwire.ReplyMessage) (_ *sseCall, isCertain bool) {
	if !m.IsResponse {
		return nil, false
	}
	if m.ID != nil {
		call := t.callWithID(m.ID)
		return call, call != nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.calls) != 1 {
		return nil, false
	}
	return t.calls[0], !t.hasAbandoned
}

func (c *sseCall) awaitAccepted() bool {
	select {
	case <-c.accepted:
		return true
	case <-time.After(acceptPatience):
		return false
	}
}

// streamTo returns when call has read the response, or has gone. If the id turns out to be another, the call fails.
func (t *sseTransport) streamTo(call *sseCall, response io.Reader) {
	checkID := mcpwire.ReplaceAt(mcpwire.PathID, func(id []byte) ([]byte, error) {
		if !mcpwire.SameID(id, call.id) {
			return nil, errOtherResponse
		}
		return id, nil
	})
	in, out := io.Pipe()
	stop := context.AfterFunc(t.ctx, func() { out.CloseWithError(errSSEEnded) })
	defer stop()
	event := newSSEEvent(in, 0, nil)
	event.releases = append(event.releases, func() { _ = in.Close() })
	t.finish(call, event)
	_, err := io.Copy(out, mcpwire.NewRewriter(response, checkID))
	out.CloseWithError(err)
}

// skip tells whoever waits for a message that it was too large to hold.
func (t *sseTransport) skip(message io.Reader) {
	var outline mcpwire.Outline
	if _, err := io.Copy(&outline, message); err != nil {
		return
	}
	head := outline.Head()
	t.session.merge.config.Log.Warn("a member on HTTP+SSE has sent a message that is too large to hold",
		"member", t.member.Names().Prefix)
	tooLarge := mcpwire.Errorf(mcpwire.CodeInternal,
		"the message is too large to hold, as Usher must while several calls share a stream of HTTP+SSE").For(head.ID)
	switch {
	case head.IsRequest():
		t.answer(tooLarge)
	case head.IsResponse():
		t.route(head, tooLarge.Bytes(), nil)
	}
}

// largeSSEMessage is a message of which a first part is in memory.
type largeSSEMessage struct {
	held    bytes.Buffer
	rest    io.Reader
	memory  *holding
	isWhole bool
}

// holdUpTo stops short if the account has no memory left, or at an error, which the next read of rest meets again.
func (m *largeSSEMessage) holdUpTo(size int) {
	const step = 64 << 10
	for !m.isWhole && m.held.Len() < size && m.memory.grow(step) == nil {
		_, err := io.CopyN(&m.held, m.rest, step)
		m.isWhole = errors.Is(err, io.EOF)
		if err != nil {
			return
		}
	}
}
