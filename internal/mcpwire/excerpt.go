package mcpwire

import (
	"bytes"
	"cmp"
	"fmt"
	"net/http"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

const (
	maxExcerptValue = 512 // bytes of JSON
	// warningKey cannot be a path, since no path has a star.
	warningKey = "*warning"
)

// ExcerptOfArguments returns a JSON object, of bounded size and on one line, with the value at each of the dotted paths
// that c's arguments have. It returns nil if there is nothing to show. A list on the way gives a list of values.
//
// If a server could read other values than those, the object has a warning. It never shows those values.
// h is the request's header, and tool the tool's definition, or nil.
func (c *Call) ExcerptOfArguments(paths []string, h http.Header, tool []byte) []byte {
	var e excerpt
	if err := c.CheckOneReadingOfArguments(h, tool); err != nil {
		e.warn("%s", err.Message)
	}
	switch {
	case IsObject(c.Arguments):
		for _, dotted := range paths {
			walk := excerptWalk{excerpt: &e, scanner: newScanner(c.Arguments), wanted: dotted}
			_ = walk.value(ArgumentPath(dotted)) // Read has checked the syntax
			walk.finish()
		}
	case c.Arguments == nil, IsNull(c.Arguments), IsArray(c.Arguments) && isEmptyArray(c.Arguments):
	default:
		e.warn("the arguments are not an object")
	}
	if e.warning != "" {
		e.add(warningKey, Quote(e.warning))
	}
	if e.members == nil {
		return nil
	}
	return fmt.Appendf(nil, "{%s}", bytes.Join(e.members, []byte(",")))
}

// excerpt is what has been found so far.
type excerpt struct {
	members [][]byte
	warning string // the first
}

func (e *excerpt) warn(format string, args ...any) {
	if e.warning == "" {
		e.warning = fmt.Sprintf(format, args...)
	}
}

func (e *excerpt) add(key string, value []byte) {
	e.members = append(e.members, fmt.Appendf(nil, "%s:%s", Quote(key), boundedValue(value)))
}

// boundedValue returns a small value as it is. A large one becomes a string that ends in an ellipsis. One on which
// the log's readers could fail, such as the number 1e999, becomes a string too.
func boundedValue(value []byte) []byte {
	if len(value) <= maxExcerptValue {
		if json.Unmarshal(value, new(any)) != nil {
			return Quote(string(value))
		}
		return value
	}
	text := cmp.Or(Unquote(value), string(value))
	for size := min(len(text), maxExcerptValue); ; size -= size / 8 {
		cut := Quote(strings.ToValidUTF8(text[:size], "") + "…")
		if len(cut) <= maxExcerptValue {
			return cut
		}
	}
}

// excerptWalk is one pass over the arguments, for one path. Unlike argumentWalk, it goes on where it finds a fault.
type excerptWalk struct {
	*excerpt
	scanner scanner
	wanted  string

	values [][]byte
	size   int  // of values
	isList bool // there was a list on the way
}

// value reads the next value, within which path is left to go.
func (w *excerptWalk) value(path Path) error {
	kind := w.scanner.PeekKind()
	switch {
	case len(path) == 0:
		return w.keepValue()
	case kind == jsontext.KindBeginObject:
		return w.scanner.eachMember(func(name string) error { return w.member(name, path) })
	case kind == jsontext.KindBeginArray:
		w.isList = true
		return w.scanner.eachItem(func() error { return w.value(path) })
	case kind != jsontext.KindNull: // some servers parse text as JSON, but this text may hold more than was named
		w.warn("what should hold %s is not an object", w.wanted)
	}
	return w.scanner.skip()
}

func (w *excerptWalk) member(name string, path Path) error {
	if name == path[0] {
		return w.value(path[1:])
	}
	if name == "__proto__" || resemblesArgument(name, path[0]) {
		w.warn("a server could take %.40q for %s", name, w.wanted)
	}
	return w.scanner.skip()
}

func (w *excerptWalk) keepValue() error {
	value, err := w.scanner.value()
	if err != nil || w.size > maxExcerptValue { // beyond that, the list is cut anyway
		return err
	}
	plain := jsontext.Value(bytes.Clone(value))
	_ = plain.Format() // drops white space and needless escapes, which could push a value out of sight
	w.values = append(w.values, plain)
	w.size += len(plain)
	return nil
}

// finish adds what the walk has found to the excerpt.
func (w *excerptWalk) finish() {
	switch {
	case len(w.values) == 0:
	case w.isList:
		w.add(w.wanted, Array(w.values))
	default:
		w.add(w.wanted, w.values[0])
	}
}
