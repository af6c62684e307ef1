package mcpclient

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"sync"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

// definitions keeps each tool's definition as the server wrote it. The SDK drops the members that it does not
// know, and has no hook for a raw result, so they are taken from the HTTP replies while the SDK reads those.
type definitions struct {
	mu        sync.Mutex
	awaitedID []byte                     // of the latest tools/list, until its response has come
	byName    map[string]json.RawMessage // of that response
}

func (d *definitions) of(name string) json.RawMessage {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.byName[name]
}

// noteRequest notes a message of the SDK's, if it asks for a page of tools.
func (d *definitions) noteRequest(message []byte) {
	head := mcpwire.HeadOf(message)
	if head.Method != mcpwire.MethodListTools {
		return
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.awaitedID = head.ID
	d.byName = map[string]json.RawMessage{}
}

// record notes the tools in a server's message, if that is the response which the SDK will take.
// Of two tools with one name, the first counts.
func (d *definitions) record(message []byte) {
	d.mu.Lock()
	defer d.mu.Unlock()
	m, err := mcpwire.Parse(message)
	if err != nil || !m.IsResponse() || !mcpwire.SameID(m.ID, d.awaitedID) {
		return
	}
	d.awaitedID = nil
	tools, _ := mcpwire.Items(mcpwire.Member(m.Result, mcpwire.ToolList.Member)) // none if it is no list
	for _, tool := range tools {
		name := mcpwire.StringMember(tool, mcpwire.ToolList.Key)
		if d.byName[name] == nil {
			d.byName[name] = tool
		}
	}
}

func (d *definitions) recordFrom(next http.RoundTripper) http.RoundTripper {
	return recordingTransport{next: next, definitions: d}
}

type recordingTransport struct {
	next        http.RoundTripper
	definitions *definitions
}

func (t recordingTransport) RoundTrip(r *http.Request) (*http.Response, error) {
	if r.GetBody != nil {
		body, _ := r.GetBody() // the SDK's bodies are in memory, so neither of these fails
		message, _ := io.ReadAll(body)
		t.definitions.noteRequest(message)
	}
	reply, err := t.next.RoundTrip(r)
	if err != nil {
		return nil, err
	}
	reply.Body = &recordingBody{
		ReadCloser:  reply.Body,
		definitions: t.definitions,
		isStream:    mcpwire.IsEventStream(reply.Header),
	}
	return reply, nil
}

// recordingBody records each message before its reader gets the end of it.
type recordingBody struct {
	io.ReadCloser
	definitions *definitions
	isStream    bool

	splitter mcpwire.EventSplitter
	held     bytes.Buffer // the part of a message that has been read
}

func (b *recordingBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	rest := p[:n]
	for b.isStream && len(rest) > 0 {
		size, done := b.splitter.Next(rest)
		b.held.Write(rest[:size])
		rest = rest[size:]
		if done {
			b.recordHeld()
		}
	}
	b.held.Write(rest)
	if err != nil {
		b.recordHeld()
	}
	return n, err
}

func (b *recordingBody) recordHeld() {
	message := b.held.Bytes()
	if b.isStream {
		message = mcpwire.ParseEvent(message).Data
	}
	b.definitions.record(message)
	b.held.Reset()
}
