package mcpwire

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

// ArgumentPath reads a dotted path within a call's arguments, such as options.path.
func ArgumentPath(dotted string) Path { return strings.Split(dotted, ".") }

// LookalikeError says that a server could take another member for an argument.
type LookalikeError struct{ Member string }

func (e *LookalikeError) Error() string {
	return fmt.Sprintf("a server could take %.40q for it", e.Member)
}

// Errors of EachArgument.
var (
	ErrEmptyList = errors.New("it is an empty list")
	ErrMisshapen = errors.New("what should hold it is not an object")
)

// EachArgument calls visit with each value at path within arguments, which Read has passed. A list, at the end of
// the path or on the way, stands for each of its items. visit gets nil for each place that lacks the value.
//
// It stops at the first error of visit. It also fails wherever a server might find a value that visit has not seen:
// with a *LookalikeError, ErrEmptyList or ErrMisshapen.
func EachArgument(arguments []byte, path Path, visit func(value []byte) error) error {
	// PHP writes an empty object as [].
	if arguments == nil || (IsArray(arguments) && isEmptyArray(arguments)) {
		return visit(nil)
	}
	if IsArray(arguments) { // some servers take these by position
		return ErrMisshapen
	}
	return argumentWalk{scanner: newScanner(arguments), visit: visit}.value(path)
}

// argumentWalk is one pass over a call's arguments.
type argumentWalk struct {
	scanner scanner
	visit   func(value []byte) error
}

// value reads the next value, within which path is left to go.
func (w argumentWalk) value(path Path) error {
	kind := w.scanner.PeekKind()
	switch {
	case kind == jsontext.KindBeginArray:
		return w.list(path)
	case kind == jsontext.KindBeginObject && len(path) > 0:
		return w.object(path)
	}
	value, err := w.scanner.value()
	switch {
	case err != nil:
		return err
	case len(path) == 0:
		return w.visit(value)
	case IsNull(value):
		return w.visit(nil)
	}
	return ErrMisshapen // some servers parse text as JSON where they expect an object
}

func (w argumentWalk) list(path Path) error {
	isEmpty := true
	err := w.scanner.eachItem(func() error {
		isEmpty = false
		return w.value(path)
	})
	if err == nil && isEmpty {
		return ErrEmptyList
	}
	return err
}

func (w argumentWalk) object(path Path) error {
	found := false
	err := w.scanner.eachMember(func(name string) error {
		switch {
		case name == path[0]:
			found = true
			return w.value(path[1:])
		case name == "__proto__" || resemblesArgument(name, path[0]):
			return &LookalikeError{Member: name}
		}
		return w.scanner.skip()
	})
	if err != nil || found {
		return err
	}
	return w.visit(nil)
}

// resemblesArgument reports whether some parser takes a member for the argument, or for a part of it:
// some read "options.path" and "options[path]" as members of options.
func resemblesArgument(member, argument string) bool {
	argument = fold(argument)
	member = fold(member)
	if strings.EqualFold(member, argument) {
		return true
	}
	end := strings.IndexAny(member, ".[")
	return end > 0 && strings.EqualFold(member[:end], argument)
}

// CheckOneReadingOfArguments refuses a tools/call in which a server could find other arguments than c.Arguments:
// in a look-alike of that member, or in an Mcp-Param-* header. tool is the tool's definition, or nil.
// Unlike CheckParamHeaders it demands no header.
func (c *Call) CheckOneReadingOfArguments(h http.Header, tool []byte) *Error {
	if c.ArgumentsLookalike != "" {
		return Errorf(CodeInvalidRequest,
			`Invalid request: a server could mistake the member %.40q for "arguments"`, c.ArgumentsLookalike)
	}
	var given []string
	for name := range h {
		if strings.HasPrefix(name, HeaderParamPrefix) {
			given = append(given, name)
		}
	}
	if len(given) == 0 {
		return nil
	}
	if unfounded := c.firstNotRepeating(h, given, tool); unfounded != "" {
		return headerMismatch(fmt.Sprintf("%.80s does not repeat an argument in the body", unfounded))
	}
	return nil
}

// firstNotRepeating returns one of the given headers that lacks the value of an argument that a server may take it
// for, or "". If the tool declares no such header, as far as Usher knows, that is an argument with the header's name.
//
// The work does not grow with the number of headers, since each pass over large arguments is slow.
func (c *Call) firstNotRepeating(h http.Header, given []string, tool []byte) (header string) {
	key := func(header string) string { return fold(strings.TrimPrefix(header, HeaderParamPrefix)) }
	headers := map[string]string{}
	for _, name := range given {
		if _, isTwice := headers[key(name)]; isTwice {
			return name
		}
		headers[key(name)] = name
	}

	arguments := map[string][][]byte{} // by the header that stands for them
	isDeclared := map[string]bool{}
	declared, _ := ParamHeadersOf(tool) // a server may heed those beside one that breaks the rules
	for _, p := range declared {
		if name, isGiven := headers[key(p.Name)]; isGiven {
			arguments[name] = append(arguments[name], Member(c.Arguments, p.Path...))
			isDeclared[name] = true
		}
	}
	if len(isDeclared) < len(given) {
		forEachMember(c.Arguments, func(member string, value []byte) {
			if name, isGiven := headers[fold(member)]; isGiven && !isDeclared[name] {
				arguments[name] = append(arguments[name], value)
			}
		})
	}

	for _, name := range given {
		differs := func(argument []byte) bool { return !repeats(h[name], argument) }
		if arguments[name] == nil || slices.ContainsFunc(arguments[name], differs) {
			return name
		}
	}
	return ""
}
