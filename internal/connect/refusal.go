package connect

import (
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

const (
	maxRefusal = 1 << 20

	codeMissingCapability  = -32021
	codeUnsupportedVersion = -32022
)

// refusal is a reply whose status is not a success.
type refusal struct {
	status int
	answer *message // the JSON-RPC error in its body, if there is one
	detail string
}

func readRefusal(res *http.Response) *refusal {
	e := &refusal{status: res.StatusCode}
	body, _ := io.ReadAll(io.LimitReader(res.Body, maxRefusal)) // the status is enough
	if m, err := parseReply(body); err == nil && m.Error.Kind() == '{' {
		e.answer = m
	} else if body := strings.TrimSpace(string(body)); body != "" && mediaType(res) != "text/html" {
		e.detail = fmt.Sprintf(": %.300s", body)
	}
	for _, name := range []string{"WWW-Authenticate", "Location", "Retry-After"} {
		if value := res.Header.Get(name); value != "" {
			e.detail += fmt.Sprintf(" (%s: %.300s)", name, value)
		}
	}
	return e
}

func (e *refusal) Error() string {
	said := ""
	if e.answer != nil {
		said = fmt.Sprintf(": %.300s", text(e.answer.Error, "message"))
	}
	return fmt.Sprintf("the server answered %d %s%s%s", e.status, http.StatusText(e.status), said, e.detail)
}

// answerTo returns the server's error as the answer to id.
func (e *refusal) answerTo(id jsontext.Value) (*message, error) {
	if sameID(e.answer.ID, id) {
		return e.answer, nil
	}
	return compose(part{ID: id, Error: e.answer.Error})
}

func (e *refusal) hasCode(codes ...int) bool {
	if e.answer == nil {
		return false
	}
	code, err := strconv.Atoi(string(at(e.answer.Error, "code")))
	return err == nil && slices.Contains(codes, code)
}

// lostSession reports whether the server has forgotten the session. The specification
// says 404. The reference server, server-everything, says 400 and these words.
func (e *refusal) lostSession() bool {
	return e.status == http.StatusNotFound && !e.hasCode(mcpwire.CodeMethodNotFound) ||
		e.status == http.StatusBadRequest && e.answer != nil && text(e.answer.Error, "message") == "Bad Request: No valid session ID provided"
}

// suggestsWrongURL reports whether nothing that speaks MCP seems to be at the address.
func (e *refusal) suggestsWrongURL() bool {
	return e.answer == nil && (e.status == http.StatusNotFound || e.status == http.StatusMethodNotAllowed)
}

// suggestsSSE is the test of the transport's section on backward compatibility.
func (e *refusal) suggestsSSE() bool {
	return slices.Contains([]int{http.StatusBadRequest, http.StatusNotFound, http.StatusMethodNotAllowed}, e.status) &&
		!e.hasCode(mcpwire.CodeMethodNotFound, mcpwire.CodeHeaderMismatch, codeMissingCapability, codeUnsupportedVersion)
}
