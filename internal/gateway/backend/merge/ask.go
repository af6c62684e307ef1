package merge

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/oauth"
)

// This file has the requests that the merge makes itself, and whose results it reads whole.

// maxResultSize bounds such a result, and all the pages of one member's list.
const maxResultSize = 16 << 20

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
	msg := ownMessage(mcpwire.Message{Head: mcpwire.Head{ID: newRequestID(), Method: method}, Params: params})
	reply, err := s.post(ctx, m, c, msg)
	if err != nil {
		return nil, err
	}
	return s.resultIn(reply, m, c, msg.ID)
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

// resultIn reads and closes the reply to the request with this id.
func (s *session) resultIn(reply *http.Response, m backend.Member, c *connection, id []byte) ([]byte, error) {
	defer func() { _ = reply.Body.Close() }()
	if reply.StatusCode != http.StatusOK {
		return nil, refusalIn(reply.StatusCode, peekRefusal(reply))
	}
	memory := s.newHolding()
	defer memory.release()
	data, err := s.responseIn(&heldReader{Reader: reply.Body, memory: memory}, reply.Header, m, c, id)
	if err != nil {
		return nil, err
	}
	response, err := mcpwire.Parse(data)
	if err != nil || !mcpwire.IsObject(response.Result) {
		return nil, refusalIn(reply.StatusCode, data)
	}
	return response.Result, nil
}

// responseIn passes on whatever else a stream has before the response, since a command sends that on any open one.
func (s *session) responseIn(
	body io.Reader, header http.Header, m backend.Member, c *connection, id []byte,
) ([]byte, error) {
	if !mcpwire.IsEventStream(header) {
		return io.ReadAll(body)
	}
	events := mcpwire.NewEventReader(maxResultSize).From(body)
	for {
		event, err := events.Next()
		if err != nil {
			return nil, err
		}
		if mcpwire.HeadOf(event.Data).Method != "" {
			s.passOn(m, c, event.Data)
		} else if mcpwire.Answers(event.Data, id) {
			return event.Data, nil
		}
	}
}
