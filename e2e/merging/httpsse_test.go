package merging_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"
	"golang.org/x/oauth2"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/mcpwire"
)

// sseMerge is a merge whose member "old" is server-everything on HTTP+SSE.
type sseMerge struct {
	*rig.Usher
	token   string
	target  atomic.Pointer[url.URL] // of the server's process
	streams atomic.Int32            // that are open to it
}

// startServer runs the member's process until t ends. Usher reaches each one at the same address.
func (m *sseMerge) startServer(t *testing.T) {
	target, err := url.Parse(live.Start(t, "everything-sse.js").Line())
	if err != nil {
		t.Fatal(err)
	}
	m.target.Store(target)
}

// startUsher takes further settings of the member.
func (m *sseMerge) startUsher(t *testing.T, settings string) {
	proxy := &httputil.ReverseProxy{
		ErrorLog: log.New(io.Discard, "", 0), // streams are cut
		Rewrite: func(r *httputil.ProxyRequest) {
			rig.HoldBody(r)
			r.SetURL(m.target.Load())
		},
	}
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodGet {
			m.streams.Add(1)
			defer m.streams.Add(-1)
		}
		proxy.ServeHTTP(w, r)
	}))
	t.Cleanup(front.Close)
	const yaml = "servers:\n  old: {backend: %q, %s}\n  all: {path: /mcp, merge: [old]}\n"
	m.Usher = rig.Start(t, rig.Options{YAML: fmt.Sprintf(yaml, front.URL+"/sse", settings)})
	m.token = m.Register(t, nil).Login(url.Values{"resource": {m.MCP}}).Access
}

// sseClient is the Go SDK, connected to an sseMerge.
type sseClient struct {
	*mcp.ClientSession
	progress chan struct{}
}

func (m *sseMerge) connect(t *testing.T, revision string) *sseClient {
	c := &sseClient{progress: make(chan struct{}, 3000)}
	client := mcp.NewClient(&mcp.Implementation{Name: "test", Version: "1"}, &mcp.ClientOptions{
		CreateMessageHandler: func(context.Context, *mcp.CreateMessageRequest) (*mcp.CreateMessageResult, error) {
			content := &mcp.TextContent{Text: "dreamt"}
			return &mcp.CreateMessageResult{Role: "assistant", Model: "m", Content: content}, nil
		},
		ProgressNotificationHandler: func(context.Context, *mcp.ProgressNotificationClientRequest) {
			c.progress <- struct{}{}
		},
	})
	transport := &mcp.StreamableClientTransport{
		Endpoint:   m.MCP,
		HTTPClient: oauth2.NewClient(t.Context(), oauth2.StaticTokenSource(&oauth2.Token{AccessToken: m.token})),
	}
	var err error
	c.ClientSession, err = client.Connect(t.Context(), transport, &mcp.ClientSessionOptions{ProtocolVersion: revision})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = c.Close() })
	if got := c.InitializeResult().ProtocolVersion; got != revision {
		t.Fatalf("the revision is %s", got)
	}
	return c
}

// call returns the text of a result, after "failed: " if it is marked so, or else that of the error.
func (c *sseClient) call(tool string, arguments rig.JSON) string {
	ctx, cancel := context.WithTimeout(context.Background(), rig.Patience)
	defer cancel()
	params := &mcp.CallToolParams{Name: tool, Arguments: arguments, Meta: mcp.Meta{"progressToken": tool}}
	result, err := c.CallTool(ctx, params)
	if err != nil {
		return err.Error()
	}
	var text strings.Builder
	if result.IsError {
		text.WriteString("failed: ")
	}
	for _, part := range result.Content {
		if part, ok := part.(*mcp.TextContent); ok {
			text.WriteString(part.Text)
		}
	}
	return text.String()
}

func (c *sseClient) wantEcho(t *testing.T, message string) {
	t.Helper()
	if got := c.call("old_echo", rig.JSON{"message": message}); got != "Echo: "+message {
		t.Errorf("got %.300s", got)
	}
}

// startLongCall returns once the call has made progress.
func (c *sseClient) startLongCall(t *testing.T) <-chan string {
	outcome := make(chan string, 1)
	go func() {
		outcome <- c.call("old_trigger-long-running-operation", rig.JSON{"duration": 600, "steps": 3000})
	}()
	select {
	case <-c.progress:
	case got := <-outcome:
		t.Fatalf("the call has ended without progress: %s", got)
	}
	return outcome
}

func TestAMemberOnHTTPSSEServesClientsOfBothKinds(t *testing.T) {
	t.Parallel()
	var m sseMerge
	m.startServer(t)
	m.startUsher(t, `approve: [{tools: ["get-sum"], by: [self]}]`)

	for revision, canSample := range map[string]bool{mcpwire.LastWithSessions: true, mcpwire.Modern: false} {
		t.Run(revision, func(t *testing.T) {
			c := m.connect(t, revision)
			list, err := c.ListTools(t.Context(), nil)
			if err != nil {
				t.Fatal(err)
			}
			if !slices.ContainsFunc(list.Tools, func(tool *mcp.Tool) bool { return tool.Name == "old_echo" }) {
				t.Errorf("old_echo is not among the %d tools", len(list.Tools))
			}
			c.wantEcho(t, "héllo\nworld")
			c.wantEcho(t, strings.Repeat("x", 2<<20))

			sampled := c.call("old_trigger-sampling-request", rig.JSON{"prompt": "dream"})
			if strings.Contains(sampled, "dreamt") != canSample {
				t.Errorf("sampling: %s", sampled)
			}
			held := c.call("old_get-sum", rig.JSON{"a": 1, "b": 2})
			if !strings.HasPrefix(held, "failed: ") || !strings.Contains(held, m.URL+"/") {
				t.Errorf("a call that needs an approval got no link: %s", held)
			}
		})
	}
}

func TestAMemberOnHTTPSSEIsRestartedAndReleased(t *testing.T) {
	t.Parallel()
	var m sseMerge
	var c *sseClient
	var cut <-chan string
	t.Run("the first process", func(first *testing.T) {
		m.startServer(first)
		m.startUsher(t, "")
		c = m.connect(t, mcpwire.LastWithSessions)
		cut = c.startLongCall(t)
		c.wantEcho(t, "beside another call")
	})
	if got := <-cut; !strings.HasPrefix(got, "failed: ") || !strings.Contains(got, "old") {
		t.Errorf("the call in flight got: %s", got)
	}

	m.startServer(t)
	c.wantEcho(t, "in the same session")
	if m.streams.Load() == 0 {
		t.Fatal("no stream is open")
	}
	_ = c.Close()
	rig.Eventually(t, "DELETE to close the stream", func() bool { return m.streams.Load() == 0 })
}

func TestAMemberOnHTTPSSEIsLinkedMidSession(t *testing.T) {
	t.Parallel()
	var m sseMerge
	m.startServer(t)
	m.startUsher(t, `user_auth: {secret: {label: Key, header: X-Key}}`)
	clients := []*sseClient{m.connect(t, mcpwire.LastWithSessions), m.connect(t, mcpwire.Modern)}
	for _, c := range clients {
		if got := c.call("old_echo", rig.JSON{"message": "early"}); !strings.Contains(got, m.URL+"/account") {
			t.Errorf("without a link: %s", got)
		}
	}
	m.SignedIn(t, rig.Admin).LinkKey("old", "key-of-the-admin")
	for _, c := range clients {
		c.wantEcho(t, "linked")
	}
}
