package mcpwire

import (
	"encoding/base64"
	"net/http"
	"strings"
)

// Modern is the first revision without a handshake or sessions.
const Modern = "2026-07-28"

// IsModern reports whether a request's header names Modern or a later revision.
func IsModern(h http.Header) bool { return h.Get("Mcp-Protocol-Version") >= Modern }

const base64Prefix, base64Suffix = "=?base64?", "?="

// DecodeHeader reads the value of Mcp-Name or Mcp-Param-*.
func DecodeHeader(value string) (string, bool) {
	inner, prefixed := strings.CutPrefix(value, base64Prefix)
	inner, suffixed := strings.CutSuffix(inner, base64Suffix)
	if !prefixed || !suffixed {
		return value, true
	}
	plain, err := base64.StdEncoding.Strict().DecodeString(inner)
	return string(plain), err == nil
}

// EncodeHeader is the inverse of DecodeHeader.
func EncodeHeader(value string) string {
	unsafe := func(r rune) bool { return r <= ' ' || r > '~' }
	if !strings.ContainsFunc(value, unsafe) && !strings.HasPrefix(value, base64Prefix) {
		return value
	}
	return base64Prefix + base64.StdEncoding.EncodeToString([]byte(value)) + base64Suffix
}

// MirrorsBody reports whether the header with this canonical name repeats a part of the message.
func MirrorsBody(name string) bool {
	return name == "Mcp-Method" || name == "Mcp-Name" || strings.HasPrefix(name, "Mcp-Param-")
}

// Target returns the member that Mcp-Name mirrors, and whether c's method has one.
func (c *Call) Target() (target Text, mirrored bool) {
	switch c.Method {
	case "tools/call", "prompts/get":
		return c.Name, true
	case "resources/read", "resources/subscribe", "resources/unsubscribe":
		return c.URI, true
	}
	return Text{}, false
}

// CheckHeaders refuses headers that tell of another call than the body's.
func (c *Call) CheckHeaders(h http.Header) *Error {
	if methods := h["Mcp-Method"]; len(methods) > 1 || len(methods) == 1 && methods[0] != c.Method {
		return Errorf(CodeHeaderMismatch, "Header mismatch: Mcp-Method differs from the body's method")
	}
	names := h["Mcp-Name"]
	if len(names) == 0 {
		return nil
	}
	name, decoded := DecodeHeader(names[0])
	given := Text{name, true}
	target, mirrored := c.Target()
	if decoded && len(names) == 1 && (given == target || !mirrored && (given == c.Name || given == c.URI || given == c.TaskID)) {
		return nil
	}
	return Errorf(CodeHeaderMismatch, "Header mismatch: Mcp-Name differs from the name in the body")
}
