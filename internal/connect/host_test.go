package connect

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

const (
	patience = time.Minute
	meta     = `"_meta":{"io.modelcontextprotocol/protocolVersion":"2026-07-28"}`

	initialize  = `{"jsonrpc":"2.0","id":0,"method":"initialize","params":{"clientInfo":{"name":"host"}}}`
	initialized = `{"jsonrpc":"2.0","method":"notifications/initialized"}`
	agreed      = `{"protocolVersion":"2025-06-18"}`
)

func request(id int, method, params string) string {
	return fmt.Sprintf(`{"jsonrpc":"2.0","id":%d,"method":%q,"params":{%s}}`, id, method, params)
}

func response(id any, result string) string {
	return fmt.Sprintf(`{"jsonrpc":"2.0","id":%v,"result":%s}`, id, result)
}

// visit is a request as the server sees it.
type visit struct {
	*http.Request
	w    http.ResponseWriter
	body string
	id   string
	op   string // the JSON-RPC method, or else the HTTP method
}

func (v visit) reply(status int, kind, body string) {
	v.w.Header().Set("Content-Type", kind)
	v.w.WriteHeader(status)
	_, _ = io.WriteString(v.w, body)
}

func (v visit) answer(result string) {
	v.reply(http.StatusOK, mcpwire.TypeJSON, response(v.id, result))
}

func (v visit) stream(events string) {
	v.w.Header().Set("Content-Type", mcpwire.TypeEventStream)
	_, _ = io.WriteString(v.w, events)
	_ = http.NewResponseController(v.w).Flush()
}

// greet plays a server's part in a session with this id, and reports whether v was part of that.
func (v visit) greet(session string) bool {
	switch {
	case v.op == mcpwire.MethodInitialize:
		v.w.Header().Set(mcpwire.HeaderSession, session)
		v.answer(agreed)
	case v.op == mcpwire.MethodInitialized:
		v.w.WriteHeader(http.StatusAccepted)
	case v.op == http.MethodDelete, v.op == http.MethodGet && v.Header.Get("Last-Event-ID") == "":
		v.w.WriteHeader(http.StatusMethodNotAllowed)
	default:
		return false
	}
	return true
}

type host struct {
	t     *testing.T
	in    io.WriteCloser
	lines chan string
	ended chan error
}

func start(t *testing.T, o Options, serve func(visit)) *host {
	t.Helper()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		var m struct {
			ID     json.RawMessage
			Method string
		}
		_ = json.Unmarshal(body, &m) // not every request has a message
		serve(visit{r, w, string(body), string(m.ID), cmp.Or(m.Method, r.Method)})
	}))
	o.URL, _ = url.Parse(server.URL + "/mcp?key=secret")
	o.Transport, o.Background = server.Client().Transport, server.Client().Transport
	if o.Warn == nil {
		o.Warn = func(string, ...any) {}
	}
	stdin, in := io.Pipe()
	out, stdout := io.Pipe()
	h := &host{t, in, make(chan string, 2*maxPending), make(chan error, 1)}
	go func() { h.ended <- Run(t.Context(), stdin, stdout, o); _ = stdout.Close() }()
	go func() {
		defer close(h.lines)
		for b := bufio.NewReader(out); ; {
			line, err := b.ReadString('\n')
			if err != nil {
				return
			}
			h.lines <- strings.TrimSuffix(line, "\n")
		}
	}()
	t.Cleanup(func() { _ = in.Close(); server.Close() })
	return h
}

func next[T any](t *testing.T, from <-chan T) (v T) {
	t.Helper()
	select {
	case v = <-from:
	case <-time.After(patience):
		t.Fatal("nothing came")
	}
	return v
}

func (h *host) send(lines ...string) {
	h.t.Helper()
	if _, err := io.WriteString(h.in, strings.Join(lines, "\n")+"\n"); err != nil {
		h.t.Fatal(err)
	}
}

// want reads a line that holds all of parts.
func (h *host) want(parts ...string) string {
	h.t.Helper()
	line := next(h.t, h.lines)
	for _, part := range parts {
		if !strings.Contains(line, part) || !json.Valid([]byte(line)) {
			h.t.Fatalf("got %.500q, want JSON with %q", line, part)
		}
	}
	return line
}

func (h *host) greet() *host {
	h.t.Helper()
	h.send(initialize, initialized)
	h.want(response(0, agreed))
	return h
}

// leave closes the input, and returns how the relay ended.
func (h *host) leave() error {
	h.t.Helper()
	_ = h.in.Close()
	return next(h.t, h.ended)
}

// finish expects a clean end, and no more output.
func (h *host) finish() {
	h.t.Helper()
	if err, line := h.leave(), next(h.t, h.lines); err != nil || line != "" {
		h.t.Fatalf("the relay ended with %v, after %.500q", err, line)
	}
}
