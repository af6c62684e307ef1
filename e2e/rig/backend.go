package rig

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"testing"
)

// Received is a request as a Backend saw it.
type Received struct {
	Method, Host, URI, Body string
	Header                  http.Header
}

// Backend is a server behind Usher that records what it receives.
type Backend struct {
	URL string // of its MCP endpoint, /mcp

	mu       sync.Mutex
	received []Received
}

// NewBackend serves h until the test ends; nil means Answer.
func NewBackend(t testing.TB, h http.HandlerFunc) *Backend {
	if h == nil {
		h = Answer
	}
	b := new(Backend)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body) // a cut body is recorded as far as it came
		r.Body = io.NopCloser(bytes.NewReader(body))
		b.record(r, body)
		h(w, r)
	}))
	t.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
	})
	b.URL = server.URL + "/mcp"
	return b
}

func (b *Backend) record(r *http.Request, body []byte) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.received = append(b.received, Received{
		Method: r.Method,
		Host:   r.Host,
		URI:    r.RequestURI,
		Body:   string(body),
		Header: r.Header.Clone(),
	})
}

// Received returns the requests so far.
func (b *Backend) Received() []Received {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Clone(b.received)
}

// Last returns the latest request.
func (b *Backend) Last(t testing.TB) Received {
	t.Helper()
	all := b.Received()
	if len(all) == 0 {
		t.Fatal("the backend received nothing")
	}
	return all[len(all)-1]
}

// Answer is a minimal MCP server. It has the tool echo, starts a session at
// initialize, and answers a GET with a stream that says "id: first" and stays open.
func Answer(w http.ResponseWriter, r *http.Request) {
	if r.Method == http.MethodGet {
		w.Header().Set("Content-Type", "text/event-stream")
		const notification = `{"jsonrpc":"2.0","method":"notifications/tools/list_changed"}`
		_, _ = fmt.Fprint(w, "id: first\ndata: "+notification+"\n\n")
		_ = http.NewResponseController(w).Flush()
		<-r.Context().Done()
		return
	}
	var call struct {
		ID     json.RawMessage
		Method string
		Params struct{ Arguments struct{ Message string } }
	}
	err := json.NewDecoder(r.Body).Decode(&call)
	if err != nil || call.ID == nil {
		w.WriteHeader(http.StatusAccepted)
		return
	}
	result := JSON{}
	switch call.Method {
	case "initialize":
		w.Header().Set("Mcp-Session-Id", rand.Text())
		result = JSON{
			"protocolVersion": "2025-11-25",
			"capabilities":    JSON{"tools": JSON{}},
			"serverInfo":      JSON{"name": "rig", "version": "1"},
		}
	case "tools/list":
		result["tools"] = []JSON{{"name": "echo", "inputSchema": JSON{"type": "object"}}}
	case "tools/call":
		result["content"] = []JSON{{"type": "text", "text": call.Params.Arguments.Message}}
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(JSON{"jsonrpc": "2.0", "id": call.ID, "result": result})
}
