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
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
)

// MaxDepth bounds the nesting of a message.
const MaxDepth = 128

// paramsDepth is the nesting of the members of params.
const paramsDepth = 2

// Call is those parts of a client's message that decide whether it may pass.
type Call struct {
	Head

	Name, URI     Text     // of params
	RefType       Text     // of params.ref
	RefName       Text     // of params.ref
	RefURI        Text     // of params.ref
	TaskID        Text     // of params
	Subscriptions []string // params.notifications.resourceSubscriptions

	// Arguments is params.arguments as it was written, or nil. It is a part of the body.
	Arguments []byte
	// ArgumentsLookalike is a member of params that some parser takes for "arguments", or "".
	// Read lets it pass, since it does harm only where somebody looks at the arguments.
	ArgumentsLookalike string

	// HasExtras is set if params has a member besides name, uri and arguments.
	HasExtras bool

	// These spare a second search of the body.
	meta               []byte // params._meta as it was written, or nil
	nameStart, nameEnd int    // where the value of params.name is
}

// WithName returns a copy of body, from which c has been read, with another params.name. c must have a valid one.
func (c *Call) WithName(body []byte, name string) []byte {
	renamed := make([]byte, 0, len(body)+len(name))
	renamed = append(renamed, body[:c.nameStart]...)
	renamed, _ = jsontext.AppendQuote(renamed, name) // invalid UTF-8 is replaced, and that is the only error
	return append(renamed, body[c.nameEnd:]...)
}

// Text is a member that should be a string. It is not Valid if it is absent, or of another type.
type Text struct {
	Value string
	Valid bool
}

// Read returns the one message in body. It refuses whatever two JSON parsers could read as different calls.
// After an error the Call still has its ID, if that came before the error.
func Read(body []byte) (*Call, *Error) {
	r, _ := strictReaders.Get().(*strictReader)
	defer strictReaders.Put(r)
	call := new(Call)
	r.use(body, call)
	defer r.use(nil, nil) // so that the pool does not keep the body

	err := r.message()
	if err == nil {
		return call, nil
	}
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok && syntax.Err != nil {
		return call, Errorf(CodeParse, "The body is not strict JSON: %v", syntax.Err)
	}
	return call, Errorf(CodeInvalidRequest, "Invalid request: %v", err)
}

// strictReader fills a Call. Its decoder refuses duplicate names and invalid UTF-8.
type strictReader struct {
	jsontext.Decoder
	source bytes.Buffer
	body   []byte
	call   *Call
}

var strictReaders = sync.Pool{New: func() any { return new(strictReader) }}

func (r *strictReader) use(body []byte, call *Call) {
	r.source = *bytes.NewBuffer(body) // which the decoder reads in place
	r.Reset(&r.source)
	r.body = body
	r.call = call
}

// The members that a decision depends on. No other member of the same object may resemble one of them.
var (
	messageMembers      = []string{"jsonrpc", "id", "method", "params", "result", "error"}
	paramsMembers       = []string{"name", "uri", "ref", "notifications", "taskId"}
	refMembers          = []string{"type", "name", "uri"}
	notificationMembers = []string{"resourceSubscriptions"}
)

func (r *strictReader) message() error {
	if r.PeekKind() == jsontext.KindBeginArray {
		return errors.New("batches are not supported; send one message in each request")
	}
	var version, method Text
	var hasMethod, hasParams, hasAnswer bool
	err := r.object(messageMembers, func(name string) error {
		switch name {
		case "jsonrpc":
			return r.text(&version)
		case "method":
			hasMethod = true
			return r.text(&method)
		case "id":
			return r.id()
		case "params":
			hasParams = true
			return r.objectOrNull(paramsMembers, r.param)
		default: // result or error
			hasAnswer = true
			return r.skip()
		}
	})
	r.call.Method = method.Value
	if err != nil {
		return err
	}

	if version.Value != jsonrpcVersion {
		return errors.New(`jsonrpc must be "2.0"`)
	}
	isCall := method.Value != "" && !hasAnswer
	isAnswer := hasAnswer && !hasMethod && !hasParams
	if !isCall && !isAnswer {
		return errors.New("a message has either a method, or a result or an error")
	}
	if _, err := r.ReadToken(); !errors.Is(err, io.EOF) {
		return errTrailing
	}
	return nil
}

func (r *strictReader) id() error {
	switch r.PeekKind() {
	case jsontext.KindBeginObject, jsontext.KindBeginArray, jsontext.KindTrue, jsontext.KindFalse:
		return errors.New("id must be a string or a number")
	}
	value, err := r.ReadValue()
	r.call.ID = bytes.Clone(value)
	return err
}

// param reads one of paramsMembers.
func (r *strictReader) param(name string) error {
	switch name {
	case "name":
		return r.name()
	case "uri":
		return r.text(&r.call.URI)
	case "taskId":
		return r.text(&r.call.TaskID)
	case "notifications":
		return r.objectOrNull(notificationMembers, func(string) error { return r.subscriptions() })
	case "ref":
		return r.ref()
	}
	return fmt.Errorf("params.%s is watched, but nothing reads it", name)
}

func (r *strictReader) ref() error {
	if r.PeekKind() != jsontext.KindBeginObject {
		return r.skip()
	}
	return r.object(refMembers, func(name string) error {
		switch name {
		case "type":
			return r.text(&r.call.RefType)
		case "name":
			return r.text(&r.call.RefName)
		default:
			return r.text(&r.call.RefURI)
		}
	})
}

func (r *strictReader) subscriptions() error {
	open, err := r.ReadToken()
	if err != nil || open.Kind() == jsontext.KindNull {
		return err
	}
	isList := open.Kind() == jsontext.KindBeginArray // asked now, because the next read voids the token
	for isList && r.PeekKind() == jsontext.KindString {
		var uri Text
		if err := r.text(&uri); err != nil {
			return err
		}
		r.call.Subscriptions = append(r.call.Subscriptions, uri.Value)
	}
	end, err := r.ReadToken()
	if err != nil {
		return err
	}
	if !isList || end.Kind() != jsontext.KindEndArray {
		return errors.New("resourceSubscriptions must be a list of strings")
	}
	return nil
}

// objectOrNull is object, where null may stand for an empty one.
func (r *strictReader) objectOrNull(watched []string, read func(name string) error) error {
	if r.PeekKind() == jsontext.KindNull {
		return r.skip()
	}
	return r.object(watched, read)
}

// object calls read for the value of each watched member, and skips the others.
func (r *strictReader) object(watched []string, read func(name string) error) error {
	open, err := r.ReadToken()
	if err != nil {
		return err
	}
	if open.Kind() != jsontext.KindBeginObject {
		return errors.New("the message and its params must be objects")
	}
	for {
		key, err := r.ReadToken()
		if err != nil || key.Kind() == jsontext.KindEndObject {
			return err
		}
		name := key.String()
		isParam := r.StackDepth() == paramsDepth
		if isParam {
			r.noteParam(name)
		}
		switch {
		case isParam && name == "arguments":
			r.call.Arguments, err = r.asWritten()
		case isParam && name == "_meta":
			r.call.meta, err = r.asWritten()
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

// noteParam notes a member of params that the usual call does not have.
func (r *strictReader) noteParam(name string) {
	if name == "name" || name == "uri" || name == "arguments" {
		return
	}
	r.call.HasExtras = true
	if resemblesArgument(name, "arguments") {
		r.call.ArgumentsLookalike = name
	}
}

// asWritten skips a member's value, and returns it as a part of the body.
func (r *strictReader) asWritten() ([]byte, error) {
	afterName := r.InputOffset()
	if err := r.skip(); err != nil {
		return nil, err
	}
	return r.valueSince(afterName), nil
}

// valueSince returns the value that has just been read, given the offset at which its member's name ends.
func (r *strictReader) valueSince(afterName int64) []byte {
	end := r.InputOffset()
	return bytes.TrimLeft(r.body[afterName:end:end], ": \t\r\n")
}

func (r *strictReader) name() error {
	afterName := r.InputOffset()
	if err := r.text(&r.call.Name); err != nil {
		return err
	}
	r.call.nameEnd = int(r.InputOffset())
	r.call.nameStart = r.call.nameEnd - len(r.valueSince(afterName))
	return nil
}

// text reads a string into t, and skips a value of any other type.
func (r *strictReader) text(t *Text) error {
	if r.PeekKind() != jsontext.KindString {
		return r.skip()
	}
	token, err := r.ReadToken()
	if err != nil {
		return err
	}
	*t = Text{Value: token.String(), Valid: true}
	if strings.ContainsFunc(t.Value, unicode.IsControl) {
		return errors.New("a method, name or URI holds a control character")
	}
	return nil
}

// skip is SkipValue within MaxDepth.
func (r *strictReader) skip() error {
	depth := r.StackDepth()
	for {
		if _, err := r.ReadToken(); err != nil {
			return err
		}
		if r.StackDepth() == depth {
			return nil
		}
		if r.StackDepth() > MaxDepth {
			return fmt.Errorf("the message is nested more than %d levels deep", MaxDepth)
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
	return strings.Map(foldRune, name)
}

// foldRune returns -1 for what some parser ignores.
func foldRune(r rune) rune {
	switch {
	case 'a' <= r && r <= 'z':
		return r
	case r == '_' || r == '-' || unicode.IsSpace(r) || !unicode.IsPrint(r):
		return -1
	}
	return unicode.ToLower(unicode.ToUpper(r))
}

// foldsTo reports whether fold makes folded of a name in a Path. It allocates nothing, and stops at a difference.
func foldsTo(name, folded string) bool {
	for _, r := range name {
		r = foldRune(r)
		if r < 0 {
			continue
		}
		next, size := utf8.DecodeRuneInString(folded)
		if size == 0 || next != r {
			return false
		}
		folded = folded[size:]
	}
	return folded == ""
}
