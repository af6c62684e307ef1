package merge

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

// drainTimeout is how long a member may take to end its reply, once it has answered.
const drainTimeout = time.Second

var errOtherID = errors.New("it has answered another request")

// outbound is one message for the client.
type outbound struct {
	whole      []byte
	large      *mcpwire.Rewriter // in place of whole, for a response that is still arriving
	isResponse bool
}

// replyToClient sends the call, and returns as soon as the form of the member's reply is known.
func (c *call) replyToClient() (*http.Response, error) {
	if err := c.send(); err != nil {
		return c.answerError(err)
	}
	if c.reply.StatusCode != http.StatusOK {
		return c.passRefusal()
	}
	usual := c.reply
	if response := c.readUsualResponse(); response != nil {
		return withJSONBody(usual, response), nil
	}
	c.readFrom(c.reply)
	if mcpwire.IsEventStream(c.reply.Header) { // its first message may take long, and the client needs a sign of life
		return unsizedReply(typeEvents, &callEvents{call: c}), nil
	}
	first, err := c.next()
	switch {
	case err != nil:
		return c.answerError(err)
	case !first.isResponse:
		events := &callEvents{call: c}
		events.begin(first)
		return unsizedReply(typeEvents, events), nil
	case first.large != nil:
		return unsizedReply(typeJSON, &largeResponse{message: first.large, call: c}), nil
	}
	c.drainReply()
	return jsonReply(http.StatusOK, first.whole), nil
}

// largeResponse is a reply of JSON that is passed on as it arrives. If the member fails in the middle, it goes on as
// the response that says so, since the Go SDK's client closes its whole connection at a body that breaks off.
type largeResponse struct {
	message *mcpwire.Rewriter
	call    *call
	failure *bytes.Reader // the rest, once message has failed
}

func (r *largeResponse) Read(p []byte) (int, error) {
	if r.failure != nil {
		return r.failure.Read(p)
	}
	n, err := r.message.Read(p)
	switch {
	case err == io.EOF: //nolint:errorlint // a wrapped io.EOF is a failure
		r.call.drainReply()
	case err != nil && !r.call.isCutOff():
		if !isAnyOf(err, errOtherID, errNeedsInput, mcpwire.ErrValueTooLong, mcpwire.ErrNotJSON) {
			err = errBrokeOff
		}
		r.failure = bytes.NewReader(r.message.EndWith(r.call.failed(err)))
		return n, nil
	}
	return n, err
}

func (c *call) readFrom(reply *http.Response) {
	c.reply = reply
	c.messages = mcpwire.NewReplyReader(reply.Body, mcpwire.IsEventStream(reply.Header))
}

// next returns the next message for the client, up to the response. After an error, the call has failed.
func (c *call) next() (outbound, error) {
	for {
		c.releaseMemory()
		m, err := c.messages.Next()
		var out outbound
		switch {
		case errors.Is(err, mcpwire.ErrNotJSON): // the next event may be sound
			err = nil
		case err != nil:
			err = c.resume(err)
		case m.Event == mcpwire.EventMessage:
			out, err = c.take(m)
		}
		if err != nil || out.whole != nil || out.large != nil {
			return out, err
		}
	}
}

// take returns what the client gets for m, which may be nothing.
func (c *call) take(m *mcpwire.ReplyMessage) (outbound, error) {
	if !m.IsResponse {
		return c.takeNotice(m)
	}
	switch {
	case c.hasOtherID(m):
		return outbound{}, nil
	case c.asksOlderClientForInput(m.Start):
		return outbound{}, c.takeRequestForInput(m)
	case !m.IsWhole:
		return outbound{large: mcpwire.NewRewriter(m, c.responseRewrites(m)...), isResponse: true}, nil
	}
	c.isAnswered = true
	if err := endOfProcessIn(m.Start); err != nil {
		return outbound{}, err
	}
	whole, err := c.rewriteWhole(m)
	return outbound{whole: whole, isResponse: true}, err
}

func (c *call) takeNotice(m *mcpwire.ReplyMessage) (outbound, error) {
	raw, err := c.readWhole(m)
	if err != nil {
		return outbound{}, c.resume(err)
	}
	t := translator{session: c.session, member: c.to.member, conn: c.conn, call: c}
	return outbound{whole: t.notice(raw)}, nil
}

func (c *call) takeRequestForInput(m *mcpwire.ReplyMessage) error {
	c.isAnswered = true
	response, err := c.readWhole(m)
	if err != nil {
		return err
	}
	if err := c.retry(response); err != nil {
		return err
	}
	if c.reply.StatusCode != http.StatusOK {
		return refusalIn(c.reply.StatusCode, peekRefusal(c.reply))
	}
	c.readFrom(c.reply)
	return nil
}

// readWhole returns a message that is valid until the next call of next.
func (c *call) readWhole(m *mcpwire.ReplyMessage) ([]byte, error) {
	if !m.IsWhole {
		c.memory = c.session.newHolding()
	}
	return wholeMessage(m, c.memory)
}

func (c *call) releaseMemory() {
	if c.memory != nil {
		c.memory.release()
		c.memory = nil
	}
}

// responseRewrites give the response the client's id, whatever else the member has written in it.
func (c *call) responseRewrites(m *mcpwire.ReplyMessage) []mcpwire.Rewrite {
	where := &placesInResponse
	if strings.HasPrefix(c.Call.Method, mcpwire.TaskMethodPrefix) {
		where = &placesInTask
	}
	id := mcpwire.ReplaceAt(mcpwire.PathID, c.restoreID)
	if m.ID != nil && !isID(m.ID) {
		id = mcpwire.RemoveAt(mcpwire.PathID)
	}
	rewrites := append(c.rename.rewritesAt(where),
		id, mcpwire.AddAt(mcpwire.PathID, c.Call.ID), mcpwire.ReplaceAt(mcpwire.PathErrorCode, c.errorCode))
	return c.withRevision(append(rewrites, mcpwire.ResponseRewrites...), m.Start)
}

// hasOtherID reports whether m is known to answer another request. A server writes null where it has not read the id,
// and the id of a large response may be yet to come.
func (c *call) hasOtherID(m *mcpwire.ReplyMessage) bool {
	return isID(m.ID) && !mcpwire.SameID(m.ID, c.sent.ID)
}

func (c *call) restoreID(id []byte) ([]byte, error) {
	if !mcpwire.SameID(id, c.sent.ID) {
		return nil, errOtherID
	}
	return c.Call.ID, nil
}

// drainReply follows the response. It lets the member's exchange end by itself, so that its connection is used again.
func (c *call) drainReply() {
	c.isAnswered = true
	if c.reply == nil || c.reply.ContentLength >= 0 || c.isResumed { // a resumed stream need not end
		c.closeReply()
		return
	}
	if !c.messages.HasArrived() {
		limit := time.AfterFunc(drainTimeout, func() { c.Cancel(errDrainTimeout) })
		defer limit.Stop()
	}
	defer c.closeReply()
	for {
		m, err := c.messages.Next()
		if err != nil {
			return
		}
		if m.IsWhole && m.Method != "" { // a command writes to any stream that is open
			c.session.passOn(c.to.member, c.conn, m.Start)
		}
	}
}

var errDrainTimeout = errors.New("it keeps its reply open after it has answered")

func (c *call) closeReply() {
	if c.reply != nil {
		_ = c.reply.Body.Close()
		c.reply = nil
	}
}
