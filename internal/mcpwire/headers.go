package mcpwire

import (
	"encoding/base64"
	"math"
	"net/http"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

// From revision 2026-07-28 on, headers mirror parts of a request's body, so that a proxy can route it unread.

// IsModern reports whether a request's header names Modern or a later revision.
func IsModern(h http.Header) bool {
	versions := h[HeaderVersion] // each request asks this many times, and Get would check the name's spelling
	return len(versions) > 0 && versions[0] >= Modern
}

// MirrorsBody reports whether the header with this canonical name repeats a part of the message.
func MirrorsBody(name string) bool {
	return name == HeaderMethod || name == HeaderName || strings.HasPrefix(name, HeaderParamPrefix)
}

// nameMirror says what Mcp-Name repeats for one method.
type nameMirror struct {
	member string // of params
	// isHint is set where the header only helps to route. A client sends it, but a server does not demand it.
	isHint bool
}

var nameMirrors = map[string]nameMirror{
	MethodCallTool:     {member: "name"},
	MethodGetPrompt:    {member: "name"},
	MethodReadResource: {member: "uri"},
	MethodSubscribe:    {member: "uri"},
	MethodUnsubscribe:  {member: "uri"},
	MethodGetTask:      {member: "taskId", isHint: true},
	MethodUpdateTask:   {member: "taskId", isHint: true},
	MethodCancelTask:   {member: "taskId", isHint: true},
}

// Target returns the tool, prompt or resource that c is about, which Mcp-Name must repeat.
// It returns false for a method that is about none.
func (c *Call) Target() (target Text, ok bool) {
	mirror, ok := nameMirrors[c.Method]
	switch {
	case !ok || mirror.isHint:
		return Text{}, false
	case mirror.member == "uri":
		return c.URI, true
	default:
		return c.Name, true
	}
}

// ModernHeaders returns the headers that a client sends with m in this revision.
// For tools/call, params are those of the tool.
func ModernHeaders(m Message, revision string, params []ParamHeader) http.Header {
	h := http.Header{HeaderVersion: {revision}, HeaderMethod: {m.Method}}
	if mirror, ok := nameMirrors[m.Method]; ok {
		setMirror(h, HeaderName, Member(m.Params, mirror.member))
	}
	if len(params) == 0 {
		return h
	}
	arguments := Member(m.Params, "arguments")
	for _, p := range params {
		setMirror(h, p.Name, Member(arguments, p.Path...))
	}
	return h
}

func setMirror(h http.Header, name string, value []byte) {
	if text, ok := headerValue(value); ok {
		h.Set(name, text)
	}
}

// CheckHeaders refuses headers that tell of another call than the body's. It does not demand them.
func (c *Call) CheckHeaders(h http.Header) *Error {
	methods := h[HeaderMethod]
	if len(methods) > 1 || (len(methods) == 1 && methods[0] != c.Method) {
		return headerMismatch("Mcp-Method differs from the body's method")
	}
	names := h[HeaderName]
	if len(names) > 1 || (len(names) == 1 && !c.isNamed(names[0])) {
		return headerMismatch("Mcp-Name differs from the name in the body")
	}
	return nil
}

// isNamed reports whether header is a right Mcp-Name for c. For a method without a target, any name in params is.
func (c *Call) isNamed(header string) bool {
	name, ok := DecodeHeader(header)
	if !ok {
		return false
	}
	given := Text{Value: name, Valid: true}
	if target, ok := c.Target(); ok {
		return given == target
	}
	return given == c.Name || given == c.URI || given == c.TaskID
}

// RequireModernHeaders is CheckHeaders for a server, which demands them of a request that has no session.
func (c *Call) RequireModernHeaders(h http.Header) *Error {
	version := StringMember(c.meta, MetaVersion)
	versions := h.Values(HeaderVersion)
	_, hasTarget := c.Target()
	switch {
	case version == "" && !IsModern(h):
		return Errorf(CodeInvalidRequest, "Mcp-Session-Id is missing; send initialize first")
	case version == "":
		return Errorf(CodeInvalidParams, "params._meta lacks %s", MetaVersion)
	case len(versions) != 1 || versions[0] != version:
		return headerMismatch("MCP-Protocol-Version differs from the version in the body")
	case h.Get(HeaderMethod) == "":
		return headerMismatch("Mcp-Method is missing")
	case hasTarget && len(h.Values(HeaderName)) == 0:
		return headerMismatch("Mcp-Name is missing")
	}
	return c.CheckHeaders(h)
}

func headerMismatch(why string) *Error { return Errorf(CodeHeaderMismatch, "Header mismatch: %s", why) }

const base64Prefix, base64Suffix = "=?base64?", "?="

// EncodeHeader writes text as the value of Mcp-Name or Mcp-Param-*, by the transport's section "Value Encoding".
func EncodeHeader(text string) string {
	isPadded := text != strings.TrimSpace(text)
	isPrintable := !strings.ContainsFunc(text, func(r rune) bool { return r < ' ' || r > '~' })
	looksEncoded := strings.HasPrefix(text, base64Prefix) && strings.HasSuffix(text, base64Suffix)
	if isPrintable && !isPadded && !looksEncoded {
		return text
	}
	return base64Prefix + base64.StdEncoding.EncodeToString([]byte(text)) + base64Suffix
}

// DecodeHeader is the inverse of EncodeHeader.
func DecodeHeader(value string) (text string, ok bool) {
	inner, prefixed := strings.CutPrefix(value, base64Prefix)
	inner, suffixed := strings.CutSuffix(inner, base64Suffix)
	if !prefixed || !suffixed {
		return value, true
	}
	plain, err := base64.StdEncoding.Strict().DecodeString(inner)
	return string(plain), err == nil
}

// headerValue is EncodeHeader for a JSON value. It returns false for null, an object or an array.
func headerValue(value []byte) (string, bool) {
	const maxExactInteger = 1 << 53
	switch kindOf(value) {
	case jsontext.KindString:
		return EncodeHeader(Unquote(value)), true
	case jsontext.KindTrue, jsontext.KindFalse:
		return string(value), true
	case jsontext.KindNumber:
		number, err := strconv.ParseFloat(string(value), 64)
		if err != nil || math.Abs(number) >= maxExactInteger {
			return string(value), true
		}
		return strconv.FormatFloat(number, 'f', -1, 64), true // 4.2e2 travels as 420
	}
	return "", false
}
