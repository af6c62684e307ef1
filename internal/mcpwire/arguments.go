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
	if len(given) > maxParamHeaders {
		return headerMismatch(fmt.Sprintf("there are more than %d Mcp-Param-* headers", maxParamHeaders))
	}
	declared, _ := ParamHeadersOf(tool) // a server may heed those beside one that breaks the rules
	for _, name := range given {
		if !c.repeatsArgument(name, h[name], declared) {
			return headerMismatch(fmt.Sprintf("%.80s does not repeat an argument in the body", name))
		}
	}
	return nil
}

// maxParamHeaders bounds the work for one call, since each header costs a pass over the arguments.
const maxParamHeaders = 32

// repeatsArgument reports whether a header has the value of each argument that a server may take it for.
// If the tool declares no such header, as far as Usher knows, that is an argument with the header's name.
func (c *Call) repeatsArgument(header string, values []string, declared []ParamHeader) bool {
	var arguments [][]byte
	for _, p := range declared {
		if resembles(header, []string{fold(p.Name)}) {
			arguments = append(arguments, Member(c.Arguments, p.Path...))
		}
	}
	if arguments == nil {
		wanted := []string{fold(strings.TrimPrefix(header, HeaderParamPrefix))}
		forEachMember(c.Arguments, func(name string, value []byte) {
			if resembles(name, wanted) {
				arguments = append(arguments, value)
			}
		})
	}
	differs := func(argument []byte) bool { return !repeats(values, argument) }
	return arguments != nil && !slices.ContainsFunc(arguments, differs)
}
