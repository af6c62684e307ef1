package mcpwire

import (
	"encoding/json"
	"fmt"
)

// Error codes of JSON-RPC 2.0 and MCP.
const (
	CodeParse              = -32700
	CodeInvalidRequest     = -32600
	CodeMethodNotFound     = -32601
	CodeInvalidParams      = -32602
	CodeInternal           = -32603
	CodeHeaderMismatch     = -32020
	CodeMissingCapability  = -32021
	CodeUnsupportedVersion = -32022
	CodeResourceNotFound   = -32002 // before revision 2026-07-28
	CodeForbidden          = -31403 // Usher's own, outside the reserved range
)

// IsModernCode reports whether only a server of revision 2026-07-28 or later answers with this error code.
func IsModernCode(code int) bool {
	return code == CodeHeaderMismatch || code == CodeMissingCapability || code == CodeUnsupportedVersion
}

// Error is a JSON-RPC error object.
type Error struct {
	Code    int        `json:"code"`
	Message string     `json:"message"`
	Data    *ErrorData `json:"data,omitempty"`
}

// ErrorData says what a refused call lacked.
type ErrorData struct {
	Error string `json:"error,omitempty"` // an OAuth error code
	Scope string `json:"scope,omitempty"` // the scope that is missing
	URI   string `json:"uri,omitempty"`

	Supported []string `json:"supported,omitempty"` // revisions
	Requested string   `json:"requested,omitempty"`

	Elicitations []URLElicitation `json:"elicitations,omitempty"` // the pages that the user must visit first
}

// Errorf returns an Error without data.
func Errorf(code int, format string, args ...any) *Error {
	return &Error{Code: code, Message: fmt.Sprintf(format, args...)}
}

func (e *Error) Error() string { return e.Message }

// For returns e as the response to the request with this id. A nil id is written as null.
func (e *Error) For(id []byte) Message {
	encoded, _ := json.Marshal(e) // strings and numbers always encode
	return Message{Head: Head{ID: idOrNull(id)}, Error: encoded}
}

// ToolError returns the result of a tool's call that has failed, with text for the model.
func ToolError(text string, modern bool) []byte {
	result := fmt.Appendf(nil, `{"content":[{"type":"text","text":%s}],"isError":true`, Quote(text))
	if modern {
		result = append(result, `,"resultType":"complete"`...)
	}
	return append(result, '}')
}
