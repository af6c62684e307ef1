package main

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"
	"strings"
)

// greeting ends the text of every result, so a reply that has it has arrived whole.
const greeting = "Hello from the backend"

// replyShape is one way in which a backend answers a call.
type replyShape struct {
	title  string
	result string // the members of the result
	write  replyWriter
}

var replyShapes = map[string]replyShape{
	"small": {"a small reply of JSON", textResult(0), writeJSON},
	"event": {"a small reply as one event", textResult(0), writeEvent},
	"text":  {"a reply of 256 KB of text", textResult(256_000), writeJSON},
}

// textResult returns a result with about this many bytes before the greeting.
func textResult(size int) string {
	const line = `a line of sixty characters or so, as a source file has them\n`
	return `"content":[{"type":"text","text":"` + strings.Repeat(line, size/len(line)) + greeting + `"}]`
}

// replyWriter sends a JSON-RPC reply, given the member that follows its id. It neither copies nor encodes that,
// so that the backend costs little.
type replyWriter func(w http.ResponseWriter, id json.RawMessage, member []byte)

func writeJSON(w http.ResponseWriter, id json.RawMessage, member []byte) {
	start := fmt.Appendf(nil, `{"jsonrpc":"2.0","id":%s,`, id)
	end := []byte("}")
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Content-Length", strconv.Itoa(len(start)+len(member)+len(end)))
	_, _ = w.Write(start)
	_, _ = w.Write(member)
	_, _ = w.Write(end)
}

// writeEvent sends the header first and the event later, as the official SDKs do.
func writeEvent(w http.ResponseWriter, id json.RawMessage, member []byte) {
	conn := http.NewResponseController(w)
	w.Header().Set("Content-Type", "text/event-stream")
	_ = conn.Flush()
	_, _ = fmt.Fprintf(w, `event: message`+"\n"+`data: {"jsonrpc":"2.0","id":%s,%s}`+"\n\n", id, member)
	_ = conn.Flush()
}
