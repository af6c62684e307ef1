// Package mcpwire is MCP's JSON-RPC as an intermediary needs it: a strict reading of
// what a client sends, errors, and the framing of event streams. Call Read.
package mcpwire

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"unicode"

	"github.com/go-json-experiment/json/jsontext"
)

// MaxDepth bounds the nesting of a message.
const MaxDepth = 128

// paramsDepth is the nesting of the members of params.
const paramsDepth = 2

// Call is what decides whether a client's message may pass.
type Call struct {
	ID     []byte // as written; nil in a notification
	Method string // empty in a response

	Name, URI     Text     // of params
	RefType       Text     // of params.ref
	RefName       Text     // of params.ref
	RefURI        Text     // of params.ref
	TaskID        Text     // of params
	Subscriptions []string // params.notifications.resourceSubscriptions

	// HasExtras is set if params has a member besides name, uri and arguments.
	HasExtras bool
}

// IsRequest reports whether c awaits a response.
func (c *Call) IsRequest() bool { return c.Method != "" && c.ID != nil }

// IsResponse reports whether c answers a request of the server.
func (c *Call) IsResponse() bool { return c.Method == "" && c.ID != nil }

// Text is a member that may be absent, or of another type than string.
type Text struct {
	Value string
	Valid bool
}

type reader struct {
	jsontext.Decoder
	source    bytes.Buffer
	hasExtras bool
}

var readers = sync.Pool{New: func() any { return new(reader) }}

// Read returns the one message in body. It refuses whatever two JSON parsers
// could read as different calls. The Call's ID is set as soon as it was seen.
func Read(body []byte) (*Call, *Error) {
	r, _ := readers.Get().(*reader)
	r.source = *bytes.NewBuffer(body) // which the decoder reads in place
	r.Reset(&r.source)
	defer func() {
		r.source = bytes.Buffer{}
		r.Reset(&r.source)
		readers.Put(r)
	}()
	c := new(Call)
	r.hasExtras = false
	err := r.message(c)
	c.HasExtras = r.hasExtras
	if err == nil {
		if _, end := r.ReadToken(); !errors.Is(end, io.EOF) {
			err = errors.New("something follows the message")
		}
	}
	if err == nil {
		return c, nil
	}
	if e, ok := errors.AsType[*jsontext.SyntacticError](err); ok && e.Err != nil {
		return c, Errorf(CodeParse, "The body is not strict JSON: %v", e.Err)
	}
	return c, Errorf(CodeInvalidRequest, "Invalid request: %v", err)
}

var (
	messageMembers = []string{"jsonrpc", "id", "method", "params", "result", "error"}
	paramsMembers  = []string{"name", "uri", "ref", "notifications", "taskId"}
	refMembers     = []string{"type", "name", "uri"}
	filterMembers  = []string{"resourceSubscriptions"}
)

func (r *reader) message(c *Call) error {
	if r.PeekKind() == '[' {
		return errors.New("batches are not supported; send one message in each request")
	}
	var version, method Text
	var hasMethod, hasParams, answers bool
	err := r.object(messageMembers, func(name string) error {
		switch name {
		case "jsonrpc":
			return r.text(&version)
		case "method":
			hasMethod = true
			return r.text(&method)
		case "id":
			return r.id(c)
		case "params":
			hasParams = true
			return r.params(c)
		}
		answers = true
		return r.skip()
	})
	switch c.Method = method.Value; {
	case err != nil:
		return err
	case version.Value != "2.0":
		return errors.New(`jsonrpc must be "2.0"`)
	case hasMethod && (answers || c.Method == ""), !hasMethod && (hasParams || !answers):
		return errors.New("a message has either a method, or a result or an error")
	}
	return nil
}

func (r *reader) id(c *Call) error {
	if kind := r.PeekKind(); kind == '{' || kind == '[' || kind == 't' || kind == 'f' {
		return errors.New("id must be a string or a number")
	}
	value, err := r.ReadValue()
	c.ID = bytes.Clone(value)
	return err
}

func (r *reader) params(c *Call) error {
	return r.optional(paramsMembers, func(name string) error {
		switch name {
		case "name":
			return r.text(&c.Name)
		case "uri":
			return r.text(&c.URI)
		case "taskId":
			return r.text(&c.TaskID)
		case "notifications":
			return r.optional(filterMembers, func(string) error { return r.texts(&c.Subscriptions) })
		}
		if r.PeekKind() != '{' {
			return r.skip()
		}
		return r.object(refMembers, func(name string) error {
			return r.text([...]*Text{&c.RefType, &c.RefName, &c.RefURI}[slices.Index(refMembers, name)])
		})
	})
}

// optional is object, where null may stand for an empty one.
func (r *reader) optional(watched []string, read func(name string) error) error {
	if r.PeekKind() == 'n' {
		return r.skip()
	}
	return r.object(watched, read)
}

// object calls read for the value of each watched member, and skips the others.
func (r *reader) object(watched []string, read func(name string) error) error {
	if open, err := r.ReadToken(); err != nil {
		return err
	} else if open.Kind() != '{' {
		return errors.New("the message and its params must be objects")
	}
	for {
		key, err := r.ReadToken()
		if err != nil || key.Kind() == '}' {
			return err
		}
		name := key.String()
		if r.StackDepth() == paramsDepth && name != "name" && name != "uri" && name != "arguments" {
			r.hasExtras = true
		}
		switch {
		case slices.Contains(watched, name):
			err = read(name)
		case name == "__proto__" || resembles(name, watched):
			err = fmt.Errorf("a server could mistake the member %.40q for another", name)
		default:
			err = r.skip()
		}
		if err != nil {
			return err
		}
	}
}

// resembles reports whether some parser takes name for one of watched.
func resembles(name string, watched []string) bool {
	name = fold(name)
	return slices.ContainsFunc(watched, func(w string) bool { return strings.EqualFold(w, name) })
}

// fold removes from a member's name what some parser ignores: letter case, separators, and all after a zero byte.
func fold(name string) string {
	name, _, _ = strings.Cut(name, "\x00")
	return strings.Map(func(r rune) rune {
		if r == '_' || r == '-' || unicode.IsSpace(r) || !unicode.IsPrint(r) {
			return -1
		}
		return unicode.ToLower(unicode.ToUpper(r))
	}, name)
}

func (r *reader) text(t *Text) error {
	if r.PeekKind() != '"' {
		return r.skip()
	}
	token, err := r.ReadToken()
	if err != nil {
		return err
	}
	if *t = (Text{token.String(), true}); strings.ContainsFunc(t.Value, unicode.IsControl) {
		return errors.New("a method, name or URI holds a control character")
	}
	return nil
}

func (r *reader) texts(list *[]string) error {
	open, err := r.ReadToken()
	if err != nil || open.Kind() == 'n' {
		return err
	}
	isList := open.Kind() == '[' // the next read voids the token
	for isList && r.PeekKind() == '"' {
		var t Text
		if err := r.text(&t); err != nil {
			return err
		}
		*list = append(*list, t.Value)
	}
	if end, err := r.ReadToken(); err != nil || isList && end.Kind() == ']' {
		return err
	}
	return errors.New("resourceSubscriptions must be a list of strings")
}

// skip is SkipValue within MaxDepth.
func (r *reader) skip() error {
	for depth := r.StackDepth(); ; {
		if _, err := r.ReadToken(); err != nil || r.StackDepth() == depth {
			return err
		}
		if r.StackDepth() > MaxDepth {
			return fmt.Errorf("the message is nested more than %d levels deep", MaxDepth)
		}
	}
}
