package merging_test

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/jsonrpc"
	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/usher-mcp/usher/e2e/rig"
)

// This file has a member that announces things, and clients that listen.

const (
	toolsChanged     = "notifications/tools/list_changed"
	promptsChanged   = "notifications/prompts/list_changed"
	resourcesChanged = "notifications/resources/list_changed"
)

// herald is a Go SDK server of one revision, on an address that outlasts it. It has the tool first, and the resources
// note://a, note://b and note://NAME. It refuses a subscription to note://refused.
type herald struct {
	t                       testing.TB
	name, revision, address string

	server     *mcp.Server
	http       *http.Server
	streams    atomic.Int32 // that are open
	subscribes atomic.Int32
	// unsubscribes counts, in a session, the requests for that.
	unsubscribes atomic.Int32
}

func newHerald(t testing.TB, name, revision string) *herald {
	return &herald{t: t, name: name, revision: revision, address: rig.FreeAddr(t)}
}

func startHerald(t testing.TB, name, revision string) *herald {
	h := newHerald(t, name, revision)
	h.start()
	return h
}

// startHeralds returns one of each revision, named old and new.
func startHeralds(t testing.TB) []*herald {
	return []*herald{startHerald(t, "old", withSessions), startHerald(t, "new", withoutSessions)}
}

func (h *herald) start() {
	server := mcp.NewServer(&mcp.Implementation{Name: h.name, Version: "1"}, &mcp.ServerOptions{
		SubscribeHandler: func(_ context.Context, r *mcp.SubscribeRequest) error {
			if r.Params.URI == "note://refused" {
				return &jsonrpc.Error{Code: jsonrpc.CodeInvalidParams, Message: "nobody may watch that"}
			}
			h.subscribes.Add(1)
			return nil
		},
		UnsubscribeHandler: func(context.Context, *mcp.UnsubscribeRequest) error {
			h.unsubscribes.Add(1)
			return nil
		},
	})
	h.server = server
	h.addTool("first")
	h.addPrompt("first")
	for _, name := range []string{"a", "b", h.name} {
		h.addResource(name)
	}
	handler := mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return server },
		&mcp.StreamableHTTPOptions{Stateless: h.revision == withoutSessions})
	listener, err := net.Listen("tcp", h.address)
	if err != nil {
		h.t.Fatal(err)
	}
	serving := &http.Server{ReadHeaderTimeout: rig.Patience, Handler: h.counting(handler)}
	h.http = serving
	h.t.Cleanup(func() { _ = serving.Close() })
	go func() { _ = serving.Serve(listener) }()
}

func (h *herald) counting(next http.Handler) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if (r.Header.Get("Mcp-Protocol-Version") == withoutSessions) != (h.revision == withoutSessions) {
			http.Error(w, "only "+h.revision, http.StatusBadRequest)
			return
		}
		if r.Method == http.MethodGet || r.Header.Get("Mcp-Method") == "subscriptions/listen" {
			stream := &countedStream{ResponseWriter: w, count: &h.streams}
			defer stream.end()
			w = stream
		}
		next.ServeHTTP(w, r)
	}
}

// countedStream counts from its first flush on, by when the server sends its news there.
type countedStream struct {
	http.ResponseWriter
	count     *atomic.Int32
	isCounted atomic.Bool
}

func (s *countedStream) Flush() {
	_ = http.NewResponseController(s.ResponseWriter).Flush()
	if !s.isCounted.Swap(true) {
		s.count.Add(1)
	}
}

func (s *countedStream) end() {
	if s.isCounted.Swap(true) {
		s.count.Add(-1)
	}
}

func (h *herald) kill() { _ = h.http.Close() }

func (h *herald) addTool(name string) {
	h.server.AddTool(&mcp.Tool{Name: name, InputSchema: rig.JSON{"type": "object"}},
		func(context.Context, *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: name}}}, nil
		})
}

func (h *herald) addPrompt(name string) { h.server.AddPrompt(&mcp.Prompt{Name: name}, nil) }

func (h *herald) addResource(name string) {
	h.server.AddResource(&mcp.Resource{Name: name, URI: "note://" + name}, nil)
}

func (h *herald) update(name string) {
	_ = h.server.ResourceUpdated(h.t.Context(), &mcp.ResourceUpdatedNotificationParams{URI: "note://" + name})
}

// uri returns what the merge calls a resource.
func (h *herald) uri(name string) string { return "usher://" + h.name + "/note://" + name }

func (h *herald) awaitStreams(n int32) {
	h.t.Helper()
	rig.Eventually(h.t, fmt.Sprintf("%d streams at %s", n, h.name), func() bool { return h.streams.Load() == n })
}

// heraldsYAML merges heralds under their names. settings, such as ", allow: []", are the merge's.
func heraldsYAML(settings string, heralds ...*herald) string {
	var servers, names []string
	for _, h := range heralds {
		servers = append(servers, fmt.Sprintf("%s: {backend: 'http://%s/mcp'}", h.name, h.address))
		names = append(names, h.name)
	}
	const format = "servers: {%s, all: {merge: [%s]%s}}"
	return wideRateLimit + fmt.Sprintf(format, strings.Join(servers, ", "), strings.Join(names, ", "), settings)
}

// hearing is what a client has been sent, as text.
type hearing struct {
	t        testing.TB
	mu       sync.Mutex
	heard    []string
	hasEnded atomic.Bool
}

func (h *hearing) hear(text string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.heard = append(h.heard, text)
}

func (h *hearing) all() []string {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Clone(h.heard)
}

func (h *hearing) count(part string) int {
	return len(slices.DeleteFunc(h.all(), func(text string) bool { return !strings.Contains(text, part) }))
}

// await waits for a message that holds part, and takes it away.
func (h *hearing) await(part string) (message string) {
	h.t.Helper()
	rig.Eventually(h.t, "a message with "+part, func() bool {
		h.mu.Lock()
		defer h.mu.Unlock()
		i := slices.IndexFunc(h.heard, func(text string) bool { return strings.Contains(text, part) })
		if i >= 0 {
			message = h.heard[i]
			h.heard = slices.Delete(h.heard, i, i+1)
		}
		return i >= 0
	})
	return message
}

// awaitAfter repeats cause until a new message holds part.
func (h *hearing) awaitAfter(cause func(), part string) {
	h.t.Helper()
	before := h.count(part)
	rig.Eventually(h.t, "a message with "+part, func() bool {
		cause()
		return h.count(part) > before
	})
}

func (h *hearing) forget() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.heard = nil
}

func (h *hearing) wantNone(part string) {
	h.t.Helper()
	if h.count(part) > 0 {
		h.t.Errorf("%q is in %.2000q", part, h.all())
	}
}

// rawStream is a stream of the merge all, read without an SDK.
type rawStream struct {
	hearing
	close context.CancelFunc
}

func openRawStream(t testing.TB, request *http.Request) *rawStream {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	s := &rawStream{hearing: hearing{t: t}, close: cancel}
	reply, err := http.DefaultClient.Do(request.WithContext(ctx)) //nolint:bodyclose // the reader closes it
	if err != nil || reply.StatusCode != http.StatusOK {
		t.Fatalf("opening a stream: %v, %v", reply, err)
	}
	go func() {
		defer s.hasEnded.Store(true)
		defer func() { _ = reply.Body.Close() }()
		lines := bufio.NewScanner(reply.Body)
		lines.Buffer(nil, 8<<20)
		for lines.Scan() {
			data, isData := strings.CutPrefix(lines.Text(), "data: ")
			if isData && !json.Valid([]byte(data)) {
				data = "BROKEN " + data
			}
			if isData {
				s.hear(data)
			}
		}
	}()
	return s
}

func (s *rawStream) awaitEnd() {
	s.t.Helper()
	rig.Eventually(s.t, "the stream to end", s.hasEnded.Load)
}

// get opens the session's stream.
func (c *plainClient) get() *rawStream {
	c.t.Helper()
	return openRawStream(c.t, rig.Request(c.t, http.MethodGet, c.endpoint, "", "Authorization", "Bearer "+c.token,
		"Mcp-Session-Id", c.handle, "Mcp-Protocol-Version", withSessions, "Accept", "text/event-stream"))
}

// listenRequest returns a subscriptions/listen with the id "mine".
func listenRequest(t testing.TB, u *rig.Usher, token string, notifications any) *http.Request {
	meta := rig.JSON{
		"io.modelcontextprotocol/protocolVersion":    withoutSessions,
		"io.modelcontextprotocol/clientCapabilities": rig.JSON{},
	}
	message := rig.JSON{
		"jsonrpc": "2.0", "id": "mine", "method": "subscriptions/listen",
		"params": rig.JSON{"_meta": meta, "notifications": notifications},
	}
	return rig.Request(t, http.MethodPost, u.URL+"/all/mcp", rig.Text(t, message), "Authorization", "Bearer "+token,
		"Mcp-Protocol-Version", withoutSessions, "Mcp-Method", "subscriptions/listen",
		"Content-Type", "application/json", "Accept", "application/json, text/event-stream")
}

func listenTo(t testing.TB, u *rig.Usher, token string, uris ...string) *rawStream {
	t.Helper()
	return openRawStream(t, listenRequest(t, u, token, rig.JSON{"resourceSubscriptions": uris}))
}

// audience is the Go SDK's client of the merge all. It hears the methods of changes, and "updated URI;".
type audience struct {
	*mcp.ClientSession
	hearing
}

func connectAudience(t testing.TB, u *rig.Usher, token, revision string) *audience {
	t.Helper()
	a := &audience{hearing: hearing{t: t}}
	client := mcp.NewClient(&mcp.Implementation{Name: "usher-e2e", Version: "1"}, &mcp.ClientOptions{
		ToolListChangedHandler:     func(context.Context, *mcp.ToolListChangedRequest) { a.hear(toolsChanged) },
		PromptListChangedHandler:   func(context.Context, *mcp.PromptListChangedRequest) { a.hear(promptsChanged) },
		ResourceListChangedHandler: func(context.Context, *mcp.ResourceListChangedRequest) { a.hear(resourcesChanged) },
		ResourceUpdatedHandler: func(_ context.Context, r *mcp.ResourceUpdatedNotificationRequest) {
			a.hear(updated(r.Params.URI))
		},
	})
	a.ClientSession = connectToAll(t, u, client, token, revision)
	return a
}

func updated(uri string) string { return "updated " + uri + ";" }

func (a *audience) tools() string { return outcomeOf(a.ListTools(a.t.Context(), nil)) }

func (a *audience) subscribe(uri string) {
	a.t.Helper()
	if err := a.Subscribe(a.t.Context(), &mcp.SubscribeParams{URI: uri}); err != nil {
		a.t.Fatal(err)
	}
}

// eachRevision runs test for a client of either revision.
func eachRevision(t *testing.T, test func(t *testing.T, revision string)) {
	t.Parallel()
	for _, revision := range []string{withSessions, withoutSessions} {
		t.Run(revision, func(t *testing.T) {
			t.Parallel()
			test(t, revision)
		})
	}
}
