package mcpwire

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
)

// This file has the shapes in which a server hands the user a link, called URL elicitation, and those of a call
// that is sent again with input.

// CodeURLElicitationRequired is the error that hands over a link in revision 2025-11-25.
const CodeURLElicitationRequired = -32042

const (
	memberState  = "requestState"
	memberInputs = "inputResponses"
)

// URLElicitation asks a client to lead its user to a page.
type URLElicitation struct {
	Mode    string `json:"mode"`
	ID      string `json:"elicitationId,omitempty"` // only in revision 2025-11-25
	URL     string `json:"url"`
	Message string `json:"message"`
}

// InitializeOffersLinks reports whether an initialize request declares URL elicitation, in a revision that has it.
func InitializeOffersLinks(body []byte) bool {
	return StringMember(body, "params", "protocolVersion") >= LastWithSessions &&
		IsObject(Member(body, "params", "capabilities", "elicitation", "url"))
}

// RequestOffersLinks reports whether a request of 2026-07-28 or later declares URL elicitation.
func RequestOffersLinks(body []byte) bool {
	return IsObject(Member(body, "params", "_meta", MetaClientCapabilities, "elicitation", "url"))
}

// PredatesLinks reports whether a request's header names a revision without URL elicitation.
// A server may have agreed on one with a client that offered a later one.
func PredatesLinks(h http.Header) bool {
	version := h.Get(HeaderVersion)
	return version != "" && version < LastWithSessions
}

// URLElicitationRequired returns the error that hands a link to a client of revision 2025-11-25.
// text is the error's own message.
func URLElicitationRequired(text, id, url, message string) *Error {
	link := URLElicitation{Mode: "url", ID: id, URL: url, Message: message}
	data := &ErrorData{Elicitations: []URLElicitation{link}}
	return &Error{Code: CodeURLElicitationRequired, Message: text, Data: data}
}

// LinkRequired returns the result that hands a link to a client of 2026-07-28 or later.
// The client sends its call again with state, and with its user's answer under key.
func LinkRequired(key, url, message, state string) []byte {
	params, _ := json.Marshal(URLElicitation{Mode: "url", URL: url, Message: message}) // strings always encode
	return inputRequired(fmt.Sprintf(`{%s:{"method":"elicitation/create","params":%s}}`, Quote(key), params), state)
}

// RetryRequired returns the result that has a client send its call again with state, and ask its user nothing.
// Its inputRequests is empty and not absent, because only then does the Go SDK retry by itself.
func RetryRequired(state string) []byte { return inputRequired("{}", state) }

func inputRequired(requests, state string) []byte {
	const format = `{"resultType":"input_required","inputRequests":%s,"requestState":%s}`
	return fmt.Appendf(nil, format, requests, Quote(state))
}

// MayAskForInput is a quick test that is true of every response of which AsksForInput is.
func MayAskForInput(message []byte) bool { return bytes.Contains(message, []byte(`"input_required"`)) }

// AsksForInput reports whether a response wants its request to be sent again.
func AsksForInput(response []byte) bool {
	return StringMember(response, "result", "resultType") == "input_required"
}

// WithRequestState returns a response of which AsksForInput is true, with this requestState in place of any other.
func WithRequestState(response []byte, state string) []byte {
	if Member(response, PathRequestState...) != nil {
		return Replace(response, Quote(state), PathRequestState...)
	}
	members := Member(response, PathResult...)[1:]
	return Replace(response, fmt.Appendf(nil, `{"%s":%s,%s`, memberState, Quote(state), members), PathResult...)
}

// ReturnedState returns the requestState of a call that Read has passed, or "".
func ReturnedState(body []byte) string { return StringMember(body, PathReturnedRequestState...) }

// WithReturnedState replaces a call's requestState. It removes it if state is "".
func WithReturnedState(body []byte, state string) ([]byte, error) {
	if state == "" {
		return EditServerMessage(body, Edit{Path: PathReturnedRequestState, Change: Remove})
	}
	return Replace(body, Quote(state), PathReturnedRequestState...), nil
}

// HasInput reports whether a call brings a requestState or inputResponses.
func HasInput(body []byte) bool {
	return !isBlank(Member(body, "params", memberState)) || !isBlank(Member(body, "params", memberInputs))
}

// Declines reports whether the user has turned down the elicitation under key.
func Declines(body []byte, key string) bool {
	action := StringMember(body, "params", memberInputs, key, "action")
	return action == "decline" || action == "cancel"
}

// WithoutAnswer returns a call without its answer under key, and without inputResponses if no other is left.
func WithoutAnswer(body []byte, key string) ([]byte, error) {
	removeAnswer := func(answers []byte) ([]byte, error) {
		others, err := EditServerMessage(answers, Edit{Path: Path{key}, Change: Remove})
		if isBlank(others) {
			return nil, err
		}
		return others, err
	}
	return EditServerMessage(body, Edit{Path: Path{"params", memberInputs}, Change: removeAnswer})
}

// isBlank reports whether a value is absent, null, "" or {}.
func isBlank(value []byte) bool {
	if IsObject(value) {
		return string(bytes.TrimSpace(value[1:])) == "}"
	}
	return value == nil || IsNull(value) || string(value) == `""`
}
