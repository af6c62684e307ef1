package connect

import (
	"encoding/base64"
	"errors"
	"math"
	"net/http"
	"reflect"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

// named says which parameter Mcp-Name repeats. The tasks are an extension's.
var named = map[string]string{
	methodCallTool: "name", "prompts/get": "name", "resources/read": "uri",
	"tasks/get": "taskId", "tasks/update": "taskId", "tasks/cancel": "taskId",
}

// header returns the session's headers, or else those that revision 2026-07-28 takes from the body.
func (r *relay) header(c *call, s *session) http.Header {
	if s != nil {
		return s.header()
	}
	h := http.Header{headerVersion: {c.revision}, "Mcp-Method": {c.Method}}
	if named[c.Method] == "" {
		return h
	}
	params := object(c.Params)
	if name, ok := headerValue(params[named[c.Method]]); ok {
		h.Set("Mcp-Name", name)
	}
	if c.Method == methodCallTool {
		for name, path := range r.tools.get(text(params["name"])) {
			if value, ok := headerValue(at(params["arguments"], path...)); ok {
				h.Set("Mcp-Param-"+name, value)
			}
		}
	}
	return h
}

// headerValue is the transport's "Value Encoding". It reports false for null, and for what is not primitive.
func headerValue(v jsontext.Value) (string, bool) {
	switch v.Kind() {
	case 't', 'f':
		return string(v), true
	case '0':
		if n, err := strconv.ParseFloat(string(v), 64); err == nil && math.Abs(n) < 1<<53 {
			return strconv.FormatFloat(n, 'f', -1, 64), true
		}
		return string(v), true
	case '"':
		s := text(v)
		if s != strings.TrimSpace(s) || strings.ContainsFunc(s, func(r rune) bool { return r < ' ' || r > '~' }) ||
			strings.HasPrefix(s, "=?base64?") && strings.HasSuffix(s, "?=") {
			s = "=?base64?" + base64.StdEncoding.EncodeToString([]byte(s)) + "?="
		}
		return s, true
	}
	return "", false
}

// forwardModern sends c. A server that finds fault with the headers has not run the tool,
// so the call is sent once more if the list of tools now gives other headers.
func (r *relay) forwardModern(c *call) error {
	if c.Method != methodCallTool {
		return r.exchange(c, nil)
	}
	sent := r.header(c, nil)
	err := r.exchange(c, nil)
	if e, ok := errors.AsType[*refusal](err); !ok || e.status != http.StatusBadRequest || !e.hasCode(mcpwire.CodeHeaderMismatch) {
		return err
	}
	if failed := r.listTools(c); failed != nil {
		r.Warn("cannot list the tools to learn their headers: %v", failed)
	}
	if reflect.DeepEqual(sent, r.header(c, nil)) {
		return err
	}
	return r.exchange(c, nil)
}
