package rig

import (
	"bufio"
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"testing"
)

func mcpHeaders(token string, more []string) []string {
	headers := []string{"Accept", "application/json, text/event-stream", "Mcp-Protocol-Version", "2025-11-25"}
	if token != "" {
		headers = append(headers, "Authorization", "Bearer "+token)
	}
	return append(headers, more...)
}

// Call sends one JSON-RPC request on the 2025-11-25 wire, without a handshake.
// The token and params may be empty.
func Call(t testing.TB, endpoint, token, method string, params JSON, headers ...string) *Response {
	t.Helper()
	message := JSON{"jsonrpc": "2.0", "id": 1, "method": method}
	if params != nil {
		message["params"] = params
	}
	return PostJSON(t, endpoint, message, mcpHeaders(token, headers)...)
}

// Ping is the Call that shows whether a server accepts a token.
func Ping(t testing.TB, endpoint, token string, headers ...string) *Response {
	t.Helper()
	return Call(t, endpoint, token, "ping", nil, headers...)
}

// Initialize is the Call that may start a session; see the reply's Mcp-Session-Id.
func Initialize(t testing.TB, endpoint, token string) *Response {
	t.Helper()
	return Call(t, endpoint, token, "initialize", JSON{
		"protocolVersion": "2025-11-25",
		"capabilities":    JSON{},
		"clientInfo":      JSON{"name": "rig", "version": "1"},
	})
}

// CallTool is the Call of a tool.
func CallTool(t testing.TB, endpoint, token, tool string, arguments JSON, headers ...string) *Response {
	t.Helper()
	if arguments == nil {
		arguments = JSON{}
	}
	return Call(t, endpoint, token, "tools/call", JSON{"name": tool, "arguments": arguments}, headers...)
}

// RPC returns the JSON-RPC reply in r, whether that is JSON or an event stream.
func (r *Response) RPC() (message JSON) {
	r.t.Helper()
	for line := range strings.Lines(r.Body) {
		data, ok := strings.CutPrefix(line, "data:")
		if !ok {
			continue
		}
		var event JSON
		if err := json.Unmarshal([]byte(data), &event); err != nil {
			continue
		}
		// A message with a method is a request or a notification, not the reply.
		if event["method"] == nil {
			return event
		}
	}
	return r.JSON()
}

// Stream is an open event stream.
type Stream struct {
	t    testing.TB
	body *bufio.Reader
}

// OpenStream opens a server's GET stream until the test ends, or for Patience.
func OpenStream(t testing.TB, endpoint, token string, headers ...string) *Stream {
	t.Helper()
	res, err := httpClient("").Do(Request(t, http.MethodGet, endpoint, "", mcpHeaders(token, headers)...))
	check(t, err)
	t.Cleanup(func() { _ = res.Body.Close() })
	if res.StatusCode != http.StatusOK {
		t.Fatalf("opening a stream: status %d", res.StatusCode)
	}
	return &Stream{t: t, body: bufio.NewReader(res.Body)}
}

// WantLine reads up to a line that holds text.
func (s *Stream) WantLine(text string) {
	s.t.Helper()
	for {
		line, err := s.body.ReadString('\n')
		if strings.Contains(line, text) {
			return
		}
		if err != nil {
			s.t.Fatalf("the stream ended before %q: %v", text, err)
		}
	}
}

// WantClosed waits for the other side to end the stream.
func (s *Stream) WantClosed() {
	s.t.Helper()
	_, err := io.Copy(io.Discard, s.body)
	timeout, ok := err.(interface{ Timeout() bool }) //nolint:errorlint // net/http returns it unwrapped
	if ok && timeout.Timeout() {
		s.t.Fatal("the stream stayed open")
	}
}
