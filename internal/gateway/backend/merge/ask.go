package merge

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/oauth"
)

// This file has the requests that the merge makes itself, and whose results it reads whole.

// maxResultSize bounds such a result, and all the pages of one member's list.
const maxResultSize = 16 << 20

// streamEndWait is how long a member may take to end a stream after the result. A list may wait for that at each page.
const streamEndWait = 100 * time.Millisecond

var errTooLarge = fmt.Errorf("its answer is larger than %d MiB", maxResultSize>>20)

// refusalError is a member's answer that is no result. A client at the member's own URL would have got the same,
// so the text may be shown.
type refusalError struct {
	status int
	code   int // of JSON-RPC; 0 if the answer is no message
	text   string
}

func (e *refusalError) Error() string { return e.text }

// refusalIn reads a JSON-RPC error, or one of the gateway's.
func refusalIn(status int, body []byte) *refusalError {
	refusal, _ := mcpwire.Parse(body) // what is no message has no code and no text
	text := cmp.Or(refusal.ErrorText(), mcpwire.StringMember(body, "error_description"))
	if text == "" {
		text = fmt.Sprintf("it answered with the HTTP status %d", status)
	}
	return &refusalError{status: status, code: refusal.ErrorCode(), text: fmt.Sprintf("%.500s", text)}
}

func isMethodNotFound(err error) bool {
	refusal, isRefusal := errors.AsType[*refusalError](err)
	return isRefusal && refusal.code == mcpwire.CodeMethodNotFound
}

// newRequestID returns an id that no request of the client's has.
func newRequestID() []byte { return mcpwire.Quote("usher-" + oauth.NewID()) }

func ownMessage(m mcpwire.Message) *message { return &message{Head: m.Head, body: m.Bytes()} }

// ask sends a request, and returns its result. params may be nil. An error may be errExpired or a *refusalError.
func (s *session) ask(
	ctx context.Context, m backend.Member, c *connection, method string, params []byte,
) (result []byte, _ error) {
	msg := mcpwire.Message{Head: mcpwire.Head{ID: newRequestID(), Method: method}, Params: params}
	return s.resultOf(ctx, m, c, msg)
}

// notify sends a notification or a response.
func (s *session) notify(ctx context.Context, m backend.Member, c *connection, notice mcpwire.Message) error {
	reply, err := s.post(ctx, m, c, ownMessage(notice))
	if err != nil {
		return err
	}
	defer func() { _ = reply.Body.Close() }()
	if reply.StatusCode >= http.StatusMultipleChoices {
		return refusalIn(reply.StatusCode, peekRefusal(reply))
	}
	return nil
}

// resultOf is ask for a whole request. If that is initialize, c gets the id of its session, also beside an error.
func (s *session) resultOf(ctx context.Context, m backend.Member, c *connection, msg mcpwire.Message) ([]byte, error) {
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	reply, err := s.post(ctx, m, c, ownMessage(msg))
	if err != nil {
		return nil, err
	}
	defer func() { _ = reply.Body.Close() }()
	if msg.Method == mcpwire.MethodInitialize {
		c.Session = reply.Header.Get(mcpwire.HeaderSession)
	}
	if reply.StatusCode != http.StatusOK {
		return nil, refusalIn(reply.StatusCode, peekRefusal(reply))
	}

	memory := s.newHolding()
	defer memory.release()
	body := &heldReader{Reader: reply.Body, memory: memory}
	var data []byte
	if mcpwire.IsEventStream(reply.Header) {
		data, err = s.responseIn(body, m, c, msg.ID, hangUp)
	} else {
		data, err = io.ReadAll(body)
	}
	if err != nil {
		return nil, err
	}
	response, err := mcpwire.Parse(data)
	if err != nil || !mcpwire.IsObject(response.Result) {
		return nil, refusalIn(reply.StatusCode, data)
	}
	return response.Result, nil
}

// responseIn reads a stream to its end, so that its connection is used again, or calls hangUp if that takes too long.
// It passes on the member's other messages, since a command sends those on any open stream.
func (s *session) responseIn(
	stream io.Reader, m backend.Member, c *connection, id []byte, hangUp func(),
) (response []byte, _ error) {
	events := mcpwire.NewEventReader(maxResultSize).From(stream)
	for {
		event, err := events.Next()
		switch {
		case err != nil && response == nil:
			return nil, err
		case err != nil:
			return response, nil
		case mcpwire.HeadOf(event.Data).Method != "":
			s.passOn(m, c, event.Data)
		case response == nil && mcpwire.Answers(event.Data, id):
			response = event.Data
			time.AfterFunc(streamEndWait, hangUp)
		}
	}
}
