package mcpwire

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strconv"

	"github.com/go-json-experiment/json/jsontext"
)

const jsonrpcVersion = "2.0"

// Head says whether a message is a request, a notification or a response.
type Head struct {
	ID     []byte // as written; nil in a notification
	Method string // empty in a response
}

// IsRequest reports whether the message awaits a response.
func (h Head) IsRequest() bool { return h.Method != "" && h.ID != nil }

// IsResponse reports whether the message answers a request.
func (h Head) IsResponse() bool { return h.Method == "" && h.ID != nil }

// HasID reports whether the message has an id that a response can name: a string or a number.
func (h Head) HasID() bool { return IsString(h.ID) || isNumber(h.ID) }

// HeadOf reads no more of a message than it must to tell its kind. So it leaves out the ID of a response.
func HeadOf(message []byte) Head {
	method := StringMember(message, "method")
	if method == "" {
		return Head{}
	}
	return Head{ID: Member(message, PathID...), Method: method}
}

// Message is one JSON-RPC message. Its members are JSON as it was written, or nil where they are absent.
type Message struct {
	Head
	Params, Result, Error []byte
}

// Notification returns the notification of method.
func Notification(method string, params []byte) Message {
	return Message{Head: Head{Method: method}, Params: params}
}

// Response returns the successful response to the request with this id. A nil id is written as null.
func Response(id, result []byte) Message {
	return Message{Head: Head{ID: idOrNull(id)}, Result: result}
}

// Cancellation returns the notification that cancels the request with this id.
func Cancellation(id []byte) Message {
	return Notification(MethodCancelled, fmt.Appendf(nil, `{"requestId":%s}`, id))
}

func idOrNull(id []byte) []byte {
	if id == nil {
		return []byte("null")
	}
	return id
}

// Bytes writes m. It has no line break unless one of m's members has.
func (m Message) Bytes() []byte {
	out := []byte(`{"jsonrpc":"` + jsonrpcVersion + `"`)
	add := func(name string, value []byte) {
		if value != nil {
			out = fmt.Appendf(out, `,"%s":%s`, name, value)
		}
	}
	add("id", m.ID)
	if m.Method != "" {
		add("method", Quote(m.Method))
	}
	add("params", m.Params)
	add("result", m.Result)
	add("error", m.Error)
	return append(out, '}')
}

// MarshalJSON is Bytes.
func (m Message) MarshalJSON() ([]byte, error) { return m.Bytes(), nil }

// ErrorCode returns the code of m's error, or 0.
func (m Message) ErrorCode() int {
	code, _ := strconv.Atoi(string(Member(m.Error, "code")))
	return code
}

// ErrorText returns the message of m's error, or "".
func (m Message) ErrorText() string { return StringMember(m.Error, "message") }

var errNotJSONRPC = errors.New("the message is not JSON-RPC 2.0")

// Parse reads one message leniently, and leaves it to the two ends to judge each other's JSON. Use Read for a
// message on which a permission depends. The result shares its memory with raw. After an error it holds the
// members that came before the error.
func Parse(raw []byte) (Message, error) {
	var m Message
	var version string
	s := newScanner(raw)
	err := s.eachMember(func(name string) error {
		value, err := s.value()
		if err != nil {
			return err
		}
		switch name {
		case "jsonrpc":
			version = Unquote(value)
		case "id":
			m.ID = value
		case "method":
			if !IsString(value) && !IsNull(value) {
				return errNotJSONRPC
			}
			m.Method = Unquote(value)
		case "params":
			m.Params = value
		case "result":
			m.Result = value
		case "error":
			m.Error = value
		}
		return nil
	})
	if err != nil {
		return m, err
	}
	if version != jsonrpcVersion {
		return m, errNotJSONRPC
	}
	return m, s.end()
}

// ParseAll reads a message, or a batch of them as revision 2025-03-26 has it. Unlike Parse it also refuses a
// request that cannot be answered, and a response that holds no answer.
func ParseAll(raw []byte) ([]Message, *Error) {
	messages, err := parseEach(raw)
	if err == nil && len(messages) > 0 && !slices.ContainsFunc(messages, Message.isIncomplete) {
		return messages, nil
	}
	if !jsontext.Value(raw).IsValid(lenient...) {
		return nil, Errorf(CodeParse, "the message is not JSON")
	}
	return nil, Errorf(CodeInvalidRequest, "%v", errNotJSONRPC)
}

func parseEach(raw []byte) ([]Message, error) {
	items := [][]byte{raw}
	if IsArray(raw) {
		var err error
		items, err = Items(raw)
		if err != nil {
			return nil, err
		}
	}
	var messages []Message
	for _, item := range items {
		m, err := Parse(item)
		if err != nil {
			return nil, err
		}
		messages = append(messages, m)
	}
	return messages, nil
}

func (m Message) isIncomplete() bool {
	if m.Method == "" {
		return m.Result == nil && m.Error == nil
	}
	return m.IsRequest() && !m.HasID()
}

// SameID compares two ids or progress tokens. It allows for a peer that spells a string or a number in its own way.
// An absent id is the same as no other.
func SameID(a, b []byte) bool {
	// A longer number may be rounded to the same value as its neighbours.
	const exactDigits = 15
	switch {
	case len(a) == 0 || len(b) == 0:
		return false
	case bytes.Equal(a, b):
		return true
	case IsString(a) && IsString(b):
		return Unquote(a) == Unquote(b)
	case !isNumber(a) || !isNumber(b) || max(len(a), len(b)) > exactDigits:
		return false
	}
	return sameNumber(string(a), string(b))
}

// OneLine returns a copy of a message without its white space, so that it fits one line of the stdio transport.
// It fails unless the message is JSON.
func OneLine(message []byte) ([]byte, error) {
	line := jsontext.Value(bytes.Clone(message))
	err := line.Compact() // which is lenient, and leaves strings and numbers as they are
	return line, err
}
