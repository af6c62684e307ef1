// Package team_test has users who do not trust each other share servers that know nothing of users.
package team_test

import (
	"bufio"
	"encoding/json"
	"net/http"
	"net/url"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv"
)

func TestMain(m *testing.M) {
	limitSequences()
	rig.Main(m)
}

// start serves the server "mcp", with these settings, to the users alice and bob.
func start(t *testing.T, settings rig.JSON, moreYAML ...string) (u *rig.Usher, alice, bob *member) {
	t.Helper()
	settings["path"] = "/mcp"
	yaml := "servers: {mcp: " + rig.Text(t, settings) + "}\n" + strings.Join(moreYAML, "\n")
	u = rig.Start(t, rig.Options{YAML: yaml})
	u.AddUser("alice")
	u.AddUser("bob")
	return u, join(t, u, "alice", "Editor"), join(t, u, "bob", "Editor")
}

// command returns the command line of a script in e2e/js.
func command(t *testing.T, script string, args ...string) []string {
	node := testenv.Node(t, script)
	return append([]string{node.Path, filepath.Join(node.Dir, script)}, args...)
}

// member is a user with one client, and perhaps a session.
type member struct {
	t       *testing.T
	url     string
	client  *rig.Client
	tokens  rig.Tokens
	session string
}

func join(t *testing.T, u *rig.Usher, user, clientName string) *member {
	t.Helper()
	client := u.Register(t, rig.JSON{"client_name": clientName})
	client.User = user
	return &member{t: t, url: u.MCP, client: client, tokens: client.Login(url.Values{"resource": {u.MCP}})}
}

func (m *member) headers(more ...string) []string {
	return append([]string{
		"Authorization", "Bearer " + m.tokens.Access, "Mcp-Session-Id", m.session, "Mcp-Protocol-Version", "2025-11-25",
		"Content-Type", "application/json", "Accept", "application/json, text/event-stream",
	}, more...)
}

func (m *member) post(body string, headers ...string) *rig.Response {
	m.t.Helper()
	return rig.Do(m.t, http.MethodPost, m.url, body, m.headers(headers...)...)
}

func (m *member) call(method string, params rig.JSON, headers ...string) *rig.Response {
	m.t.Helper()
	return rig.Call(m.t, m.url, m.tokens.Access, method, params, m.headers(headers...)...)
}

// initialize starts a session, if the server has them.
func (m *member) initialize(capabilities rig.JSON) *rig.Response {
	m.t.Helper()
	m.session = ""
	res := m.call("initialize", rig.JSON{
		"protocolVersion": "2025-11-25",
		"capabilities":    capabilities,
		"clientInfo":      rig.JSON{"name": "test", "version": "1"},
	})
	if m.session = res.Header.Get("Mcp-Session-Id"); m.session != "" {
		m.post(`{"jsonrpc":"2.0","method":"notifications/initialized"}`).Want(202)
	}
	return res
}

// stream is a reply that is still arriving.
type stream struct {
	t      *testing.T
	status int
	body   *bufio.Reader
	hangUp func()
}

// open sends a GET, or a POST if there is a body, and returns when the reply has begun.
func (m *member) open(body string, headers ...string) *stream {
	m.t.Helper()
	method := http.MethodPost
	if body == "" {
		method = http.MethodGet
	}
	client := http.Client{Timeout: rig.Patience, Transport: &http.Transport{DisableKeepAlives: true}}
	res, err := client.Do(rig.Request(m.t, method, m.url, body, m.headers(headers...)...))
	if err != nil {
		m.t.Fatal(err)
	}
	hangUp := func() { _ = res.Body.Close() }
	m.t.Cleanup(hangUp)
	return &stream{m.t, res.StatusCode, bufio.NewReader(res.Body), hangUp}
}

// until returns all that arrives up to the end of the first line that holds text.
func (s *stream) until(text string) string {
	s.t.Helper()
	var all strings.Builder
	for {
		line, err := s.body.ReadString('\n')
		all.WriteString(line)
		if strings.Contains(line, text) {
			return all.String()
		}
		if err != nil {
			s.t.Fatalf("status %d, and no %q in %q: %v", s.status, text, all.String(), err)
		}
	}
}

// lastMessage parses the last line of a part of a stream.
func lastMessage(t *testing.T, events string) (message rig.JSON) {
	t.Helper()
	if err := json.Unmarshal([]byte(events[strings.LastIndex(events, "data:")+len("data:"):]), &message); err != nil {
		t.Fatal(err)
	}
	return message
}

// eventIDs returns the ids of the events in a part of a stream.
func eventIDs(events string) (ids []string) {
	for line := range strings.Lines(events) {
		if id, ok := strings.CutPrefix(line, "id: "); ok {
			ids = append(ids, strings.TrimSpace(id))
		}
	}
	return ids
}

// at returns the value at a path of members, or nil.
func at(value any, path ...string) any {
	for _, name := range path {
		object, _ := value.(rig.JSON)
		value = object[name]
	}
	return value
}

// unsealed returns the backend's own form of an id that a client has been given.
func unsealed(id string) string { return id[strings.Index(id, ".")+1:] }

// send writes messages as events.
func send(w http.ResponseWriter, messages ...string) {
	w.Header().Set("Content-Type", "text/event-stream")
	for _, message := range messages {
		_, _ = w.Write([]byte("data: " + message + "\n\n"))
	}
	_ = http.NewResponseController(w).Flush()
}

// request is a message as a test's backend reads it.
type request struct {
	ID     json.RawMessage
	Method string
	Params rig.JSON
}

func (r request) answer(result string) string {
	return `{"jsonrpc":"2.0","id":` + string(r.ID) + `,"result":` + result + `}`
}

// handlers are those of a backend, by method. That of "GET" serves streams.
type handlers map[string]func(http.ResponseWriter, *http.Request, request)

// newBackend leaves to rig.Answer what has no handler.
func newBackend(t *testing.T, byMethod handlers) *rig.Backend {
	return rig.NewBackend(t, func(w http.ResponseWriter, r *http.Request) {
		var body strings.Builder
		_, _ = bufio.NewReader(r.Body).WriteTo(&body)
		message := request{Method: r.Method}
		_ = json.Unmarshal([]byte(body.String()), &message)
		if handle := byMethod[message.Method]; handle != nil {
			handle(w, r, message)
			return
		}
		rig.Answer(w, rig.Request(t, r.Method, "/", body.String()).WithContext(r.Context()))
	})
}

// received returns what the backend got from users, one body a line.
func received(b *rig.Backend) string {
	var bodies strings.Builder
	for _, r := range b.Received() {
		if r.Header.Get("X-Forwarded-User") != "usher:catalog" {
			bodies.WriteString(r.Body + "\n")
		}
	}
	return bodies.String()
}

func await[T any](t *testing.T, what string, c <-chan T) (v T) {
	t.Helper()
	select {
	case v = <-c:
	case <-time.After(rig.Patience):
		t.Fatalf("gave up waiting for %s", what)
	}
	return v
}

func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("no %q in %.2000s", part, text)
		}
	}
}

func wantNone(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if strings.Contains(text, part) {
			t.Errorf("%q in %.2000s", part, text)
		}
	}
}
