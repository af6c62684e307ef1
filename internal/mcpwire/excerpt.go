package mcpwire

import (
	"bytes"
	"cmp"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

const (
	maxExcerptValue = 512 // bytes of JSON
	maxLookalikes   = 2   // whose values are shown
	maxKeySize      = 100 // of a look-alike whose value is shown
	// warningKey cannot be a path, or resemble one, since no path has a star.
	warningKey = "*warning"
)

// ExcerptOfArguments returns a JSON object, of bounded size and on one line, with the value at each of the dotted paths
// that c's arguments have. It returns nil if there is nothing to show. A list on the way gives a list of values.
//
// If a server could read other values than those, the object has a warning, and shows look-alikes as they are spelled.
// h is the request's header, and tool the tool's definition, or nil.
func (c *Call) ExcerptOfArguments(paths []string, h http.Header, tool []byte) []byte {
	e := excerpt{named: paths}
	if err := c.CheckOneReadingOfArguments(h, tool); err != nil {
		e.warn("%s", err.Message)
	}
	switch {
	case IsObject(c.Arguments):
		for _, dotted := range paths {
			walk := excerptWalk{excerpt: &e, scanner: newScanner(c.Arguments), wanted: dotted}
			_ = walk.value(ArgumentPath(dotted), place{}) // Read has checked the syntax
		}
	case c.Arguments == nil, IsNull(c.Arguments), IsArray(c.Arguments) && isEmptyArray(c.Arguments):
	default:
		e.warn("the arguments are not an object")
	}
	return e.bytes()
}

// excerpt is what has been found so far.
type excerpt struct {
	named      []string
	entries    []excerptEntry
	lookalikes int
	warning    string // the first
}

// excerptEntry is the values under one key.
type excerptEntry struct {
	key    string
	values [][]byte
	size   int
	isList bool
}

// place says how a walk has come to a value.
type place struct {
	key         string // the names so far, as the caller spelled them
	inList      bool
	isLookalike bool
}

func (e *excerpt) warn(format string, args ...any) {
	if e.warning == "" {
		e.warning = fmt.Sprintf(format, args...)
	}
}

func (e *excerpt) add(at place, value []byte) {
	// A look-alike's value must not pass for that of a path which is named too.
	if at.isLookalike && (slices.Contains(e.named, at.key) || len(at.key) > maxKeySize) {
		return
	}
	i := slices.IndexFunc(e.entries, func(entry excerptEntry) bool { return entry.key == at.key })
	if i < 0 {
		if at.isLookalike && e.lookalikes == maxLookalikes {
			return
		}
		if at.isLookalike {
			e.lookalikes++
		}
		i = len(e.entries)
		e.entries = append(e.entries, excerptEntry{key: at.key})
	}
	entry := &e.entries[i]
	entry.isList = at.inList || len(entry.values) > 0
	if entry.size <= maxExcerptValue { // beyond that, the list is cut anyway
		plain := jsontext.Value(bytes.Clone(value))
		_ = plain.Format() // drops white space and needless escapes, which could push a value out of sight
		entry.values = append(entry.values, plain)
		entry.size += len(plain)
	}
}

func (e *excerpt) bytes() []byte {
	var members [][]byte
	for _, entry := range e.entries {
		value := entry.values[0]
		if entry.isList {
			value = Array(entry.values)
		}
		members = append(members, fmt.Appendf(nil, "%s:%s", Quote(entry.key), boundedValue(value)))
	}
	if e.warning != "" {
		members = append(members, fmt.Appendf(nil, "%s:%s", Quote(warningKey), boundedValue(Quote(e.warning))))
	}
	if members == nil {
		return nil
	}
	return fmt.Appendf(nil, "{%s}", bytes.Join(members, []byte(",")))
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
}

// value reads the next value, within which path is left to go.
func (w excerptWalk) value(path Path, at place) error {
	kind := w.scanner.PeekKind()
	switch {
	case len(path) == 0:
		value, err := w.scanner.value()
		if err == nil {
			w.add(at, value)
		}
		return err
	case kind == jsontext.KindBeginObject:
		return w.scanner.eachMember(func(name string) error { return w.member(name, path, at) })
	case kind == jsontext.KindBeginArray:
		at.inList = true
		return w.scanner.eachItem(func() error { return w.value(path, at) })
	case kind != jsontext.KindNull: // some servers parse text as JSON, but this text may hold more than was named
		w.warn("what should hold %s is not an object", w.wanted)
	}
	return w.scanner.skip()
}

func (w excerptWalk) member(name string, path Path, at place) error {
	isExact := name == path[0]
	isPrototype := !isExact && name == "__proto__"
	if !isExact && !isPrototype && !resemblesArgument(name, path[0]) {
		return w.scanner.skip()
	}
	if at.key != "" {
		at.key += "."
	}
	at.key += name[:min(len(name), maxKeySize+1)] // a look-alike can be padded to any size
	if !isExact {
		w.warn("a server could take %.40q for %s", at.key, w.wanted)
		at.isLookalike = true
	}
	if isPrototype {
		return w.value(path, at)
	}
	return w.value(path[1:], at)
}
