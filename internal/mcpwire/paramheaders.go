package mcpwire

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/net/http/httpguts"
)

// headerKeyword marks a property in a tool's input schema, whose argument clients then repeat in a header.
const headerKeyword = "x-mcp-header"

// ParamHeader is an argument of a tool that clients repeat in a header.
type ParamHeader struct {
	Name string // Mcp-Param- and the name in the schema
	Path Path   // within the arguments
}

// ParamHeadersOf returns the headers that a tool's definition asks for.
//
// The error tells of the first x-mcp-header that breaks the specification's rules. A client must then leave the
// tool out. A server can still check the headers that are returned, since each of them has an argument.
func ParamHeadersOf(tool []byte) ([]ParamHeader, error) {
	s := newScanner(tool)
	if !s.seekMember("inputSchema") {
		return nil, nil
	}
	w := schemaWalk{scanner: s}
	if err := w.schema(nil, true); err != nil {
		return nil, err
	}
	return w.found, w.invalid
}

// schemaWalk collects the x-mcp-header keywords of a JSON Schema in one pass.
type schemaWalk struct {
	scanner scanner
	found   []ParamHeader
	names   map[string]bool // those found, in lower case
	invalid error
}

// schema reads the next value as a schema, or a list of them. It is plain if only "properties" have led to it,
// and path then names its argument.
func (w *schemaWalk) schema(path Path, plain bool) error {
	s := w.scanner
	if s.PeekKind() == jsontext.KindBeginArray {
		return s.eachItem(func() error { return w.schema(path, false) })
	}
	if s.PeekKind() != jsontext.KindBeginObject {
		return s.skip()
	}
	var header, schemaType []byte
	err := s.eachMember(func(keyword string) (err error) {
		switch keyword {
		case headerKeyword:
			header, err = s.value()
		case "type":
			schemaType, err = s.value()
		case "properties":
			err = w.namedSchemas(path, plain)
		case "patternProperties", "dependentSchemas", "$defs", "definitions":
			err = w.namedSchemas(path, false)
		case "const", "default", "enum", "examples": // these hold data, not schemas
			err = s.skip()
		default:
			err = w.schema(path, false)
		}
		return err
	})
	if header != nil {
		w.add(Unquote(header), schemaType, path, plain)
	}
	return err
}

// namedSchemas reads an object whose members are schemas, under names that are no keywords.
func (w *schemaWalk) namedSchemas(path Path, plain bool) error {
	if w.scanner.PeekKind() != jsontext.KindBeginObject {
		return w.scanner.skip()
	}
	return w.scanner.eachMember(func(name string) error { return w.schema(append(path, name), plain) })
}

func (w *schemaWalk) add(name string, schemaType []byte, path Path, plain bool) {
	hasArgument := plain && len(path) > 0 && len(path) <= MaxDepth
	switch {
	case !httpguts.ValidHeaderFieldName(name):
		w.reject(name, "is not a header's name")
	case !hasArgument:
		w.reject(name, "is not on a plain property")
	case !isMirrorable(schemaType):
		w.reject(name, "is not on a string, an integer or a boolean")
	case w.names[strings.ToLower(name)]:
		w.reject(name, "is used twice")
	}
	if name == "" || !hasArgument {
		return
	}
	if w.names == nil {
		w.names = map[string]bool{}
	}
	w.names[strings.ToLower(name)] = true
	w.found = append(w.found, ParamHeader{Name: HeaderParamPrefix + name, Path: slices.Clone(path)})
}

func (w *schemaWalk) reject(name, why string) {
	if w.invalid == nil {
		w.invalid = fmt.Errorf("its %s %.40q %s", headerKeyword, name, why)
	}
}

// isMirrorable reports whether a schema's type is one that a header can hold, alone or together with "null".
func isMirrorable(schemaType []byte) bool {
	if types, _ := Items(schemaType); len(types) == 2 {
		switch {
		case Unquote(types[0]) == "null":
			schemaType = types[1]
		case Unquote(types[1]) == "null":
			schemaType = types[0]
		}
	}
	name := Unquote(schemaType)
	return name == "string" || name == "integer" || name == "boolean"
}

// CheckParamHeaders refuses a tools/call whose headers do not repeat its arguments as params say.
func CheckParamHeaders(h http.Header, params []ParamHeader, body []byte) *Error {
	for _, p := range params {
		argument := Member(body, slices.Concat(PathArguments, p.Path)...)
		if !repeats(h.Values(p.Name), argument) {
			return headerMismatch(p.Name + " is missing, or differs from the argument")
		}
	}
	return nil
}

// repeats reports whether a header's values are right for an argument. One that is absent or null has no header.
func repeats(values []string, argument []byte) bool {
	if argument == nil || IsNull(argument) {
		return len(values) == 0
	}
	if len(values) != 1 || strings.ContainsFunc(values[0], func(r rune) bool { return r > '~' }) {
		return false
	}
	given, ok := DecodeHeader(values[0])
	if !ok {
		return false
	}
	if IsString(argument) {
		return given == Unquote(argument)
	}
	return given == string(argument) || sameNumber(given, string(argument))
}

func sameNumber(a, b string) bool {
	x, errA := strconv.ParseFloat(a, 64)
	y, errB := strconv.ParseFloat(b, 64)
	return errA == nil && errB == nil && x == y
}
