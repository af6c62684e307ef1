// Package gateway_test tries the gateway of the built binary from outside.
package gateway_test

import (
	"bufio"
	"bytes"
	"crypto/rand"
	"io"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

// site is Usher in front of one backend at /mcp, with a client and a browser.
type site struct {
	*rig.Usher
	backend *rig.Backend
	client  *rig.Client
	browser *rig.Browser
	token   string
}

func start(t *testing.T, yaml string, h http.HandlerFunc) *site {
	t.Helper()
	s := &site{backend: rig.NewBackend(t, h)}
	s.Usher = rig.Start(t, rig.Options{YAML: yaml, Args: []string{s.backend.URL}})
	s.client, s.browser = s.Register(t, nil), s.Browser(t)
	s.token = s.login(s.client, s.MCP).Access
	return s
}

// login makes a new grant in the browser that is signed in already.
func (s *site) login(c *rig.Client, resource string) rig.Tokens {
	return c.Exchange(s.browser.Approve(c.AuthorizeURL(url.Values{"resource": {resource}}), rig.Admin).Code(), nil).
		Tokens()
}

// onMessage is a backend that gives a call of echo to the handler named by its message.
func onMessage(handlers map[string]http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		r.Body = io.NopCloser(bytes.NewReader(body))
		for message, h := range handlers {
			if bytes.Contains(body, []byte(`"`+message+`"`)) {
				h(w, r)
				return
			}
		}
		rig.Answer(w, r)
	}
}

func echoCall(message string) string {
	return `{"jsonrpc":"2.0","id":1,"method":"tools/call",` +
		`"params":{"name":"echo","arguments":{"message":"` + message + `"}}}`
}

func mcpHeaders(token string, more ...string) []string {
	return append([]string{
		"Authorization", "Bearer " + token, "Content-Type", "application/json",
		"Accept", "application/json, text/event-stream", "Mcp-Protocol-Version", "2025-11-25",
	}, more...)
}

func echo(t *testing.T, endpoint, token, message string, headers ...string) *rig.Response {
	t.Helper()
	return rig.CallTool(t, endpoint, token, "echo", rig.JSON{"message": message}, headers...)
}

// received returns the requests whose body holds text.
func (s *site) received(text string) (found []rig.Received) {
	for _, r := range s.backend.Received() {
		if strings.Contains(r.Body, text) {
			found = append(found, r)
		}
	}
	return found
}

// passes calls echo, and returns the request that the backend got for it.
func (s *site) passes(t *testing.T, endpoint, token string, headers ...string) rig.Received {
	t.Helper()
	mark := rand.Text()
	res := echo(t, endpoint, token, mark, headers...).Want(http.StatusOK)
	found := s.received(mark)
	if len(found) == 0 || !strings.Contains(res.Body, mark) {
		t.Fatalf("the backend did not answer this call: %s", res.Body)
	}
	return found[len(found)-1]
}

// refused calls echo, and wants that status with the backend left alone.
func (s *site) refused(t *testing.T, status int, endpoint, token string, headers ...string) *rig.Response {
	t.Helper()
	mark := rand.Text()
	res := echo(t, endpoint, token, mark, headers...).Want(status)
	if len(s.received(mark)) > 0 {
		t.Error("a refused call reached the backend")
	}
	return res
}

// reply is a response whose body is still arriving. Its status is 0 if the request failed.
type reply struct {
	status int
	header http.Header
	body   *bufio.Reader
}

// begin sends req in the background. The channel yields once the header is there.
func begin(t *testing.T, req *http.Request) <-chan reply {
	replies, over := make(chan reply, 1), t.Context()
	go func() {
		client := http.Client{Timeout: rig.Patience, Transport: &http.Transport{DisableKeepAlives: true}}
		res, err := client.Do(req)
		if err != nil {
			replies <- reply{}
			return
		}
		defer func() { _ = res.Body.Close() }()
		replies <- reply{res.StatusCode, res.Header, bufio.NewReader(res.Body)}
		<-over.Done()
	}()
	return replies
}

func (s *site) echoRequest(t *testing.T, token, message string) *http.Request {
	return rig.Request(t, http.MethodPost, s.MCP, echoCall(message), mcpHeaders(token)...)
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

func wantHeader(t *testing.T, h http.Header, pairs ...string) {
	t.Helper()
	for i := 0; i < len(pairs); i += 2 {
		if got := strings.Join(h.Values(pairs[i]), "|"); got != pairs[i+1] {
			t.Errorf("%s is %q, want %q", pairs[i], got, pairs[i+1])
		}
	}
}

func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("no %q in %.1000s", part, text)
		}
	}
}
