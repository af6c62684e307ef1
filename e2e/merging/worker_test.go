package merging_test

import (
	"context"
	"encoding/json"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/usher-mcp/usher/e2e/rig"
)

// The revisions on either side of the divide.
const (
	withSessions    = "2025-11-25"
	withoutSessions = "2026-07-28"
)

// worker is a Go SDK server that speaks one revision. What it says ends in its name.
//
//	work     reports progress, logs at the levels info and error, and links to its resources
//	wait     returns when it is cancelled
//	ask      elicits a word, in the way of its revision
//	break    ends its stream before it answers
//	count    counts its calls
type worker struct {
	*rig.Backend
	name                      string
	server                    *mcp.Server
	waiting, cancelled, count atomic.Int32
}

func startWorker(t testing.TB, name, revision string) *worker {
	w := &worker{name: name}
	w.server = mcp.NewServer(&mcp.Implementation{Name: "worker " + name, Version: "1"},
		&mcp.ServerOptions{CompletionHandler: w.complete})
	tools := map[string]mcp.ToolHandler{
		"work": w.work, "wait": w.wait, "ask": w.ask, "break": w.breakStream, "count": w.countCall,
	}
	for tool, handler := range tools {
		w.server.AddTool(&mcp.Tool{Name: tool, InputSchema: rig.JSON{"type": "object"}}, handler)
	}
	w.server.AddPrompt(&mcp.Prompt{Name: "brief"}, w.brief)
	for _, uri := range []string{"note://shared", "note://" + name, "ui://page"} {
		w.server.AddResource(&mcp.Resource{Name: uri, URI: uri}, w.read)
	}
	w.server.AddResourceTemplate(&mcp.ResourceTemplate{Name: "item", URITemplate: "item://" + name + "/{id}"}, w.read)

	options := &mcp.StreamableHTTPOptions{EventStore: mcp.NewMemoryEventStore(nil)}
	if revision == withoutSessions {
		options = &mcp.StreamableHTTPOptions{Stateless: true, PropagateRequestCancellation: true}
	}
	handler := mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return w.server }, options)
	w.Backend = rig.NewBackend(t, func(rw http.ResponseWriter, r *http.Request) {
		if (r.Header.Get("Mcp-Protocol-Version") == withoutSessions) != (revision == withoutSessions) {
			http.Error(rw, "only "+revision, http.StatusBadRequest)
			return
		}
		handler.ServeHTTP(rw, r)
	})
	return w
}

func (w *worker) says(text string, more ...mcp.Content) *mcp.CallToolResult {
	return &mcp.CallToolResult{Content: append([]mcp.Content{&mcp.TextContent{Text: text + " " + w.name}}, more...)}
}

func (w *worker) work(ctx context.Context, r *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
	if token := r.Params.GetProgressToken(); token != nil {
		_ = r.Session.NotifyProgress(ctx, &mcp.ProgressNotificationParams{ProgressToken: token, Message: w.name})
	}
	for _, level := range []mcp.LoggingLevel{"info", "error"} {
		_ = r.Session.Log(ctx, &mcp.LoggingMessageParams{Level: level, Logger: "job", Data: "text"})
	}
	return w.says("worked",
		&mcp.ResourceLink{Name: "note", URI: "note://shared"},
		&mcp.ResourceLink{Name: "page", URI: "ui://page"}), nil
}

func (w *worker) wait(ctx context.Context, _ *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
	w.waiting.Add(1)
	select {
	case <-ctx.Done():
		w.cancelled.Add(1)
	case <-time.After(rig.Patience):
	}
	return w.says("waited"), nil
}

func (w *worker) ask(ctx context.Context, r *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
	question := &mcp.ElicitParams{Message: w.name, RequestedSchema: rig.JSON{
		"type": "object", "properties": rig.JSON{"word": rig.JSON{"type": "string"}},
	}}
	answer, isAnswered := r.Params.InputResponses["q"].(*mcp.ElicitResult)
	if !isAnswered && r.Session.ID() == "" {
		return &mcp.CallToolResult{InputRequests: mcp.InputRequestMap{"q": question}, RequestState: "asked"}, nil
	}
	if !isAnswered {
		var err error
		answer, err = r.Session.Elicit(ctx, question)
		if err != nil {
			return nil, err
		}
	}
	word, _ := answer.Content["word"].(string)
	return w.says(word + " reached"), nil
}

func (w *worker) breakStream(_ context.Context, r *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
	r.Extra.CloseSSEStream(mcp.CloseSSEStreamArgs{RetryAfter: 10 * time.Millisecond})
	return w.says("resumed"), nil
}

func (w *worker) countCall(context.Context, *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
	w.count.Add(1)
	return w.says("counted"), nil
}

func (w *worker) brief(context.Context, *mcp.GetPromptRequest) (*mcp.GetPromptResult, error) {
	note := &mcp.EmbeddedResource{Resource: &mcp.ResourceContents{URI: "note://shared", Text: w.name}}
	return &mcp.GetPromptResult{Messages: []*mcp.PromptMessage{{Role: "user", Content: note}}}, nil
}

func (w *worker) read(_ context.Context, r *mcp.ReadResourceRequest) (*mcp.ReadResourceResult, error) {
	contents := &mcp.ResourceContents{URI: r.Params.URI, Text: r.Params.URI + " of " + w.name}
	return &mcp.ReadResourceResult{Contents: []*mcp.ResourceContents{contents}}, nil
}

func (w *worker) complete(_ context.Context, r *mcp.CompleteRequest) (*mcp.CompleteResult, error) {
	value := r.Params.Ref.Name + r.Params.Ref.URI + " of " + w.name
	return &mcp.CompleteResult{Completion: mcp.CompletionResultDetails{Values: []string{value}}}, nil
}

// endSessions does to the worker's sessions what a restart would.
func (w *worker) endSessions() {
	for session := range w.server.Sessions() {
		_ = session.Close()
	}
}

// sdkClient is the Go SDK's client of the merge all. It answers an elicitation with that one's own message.
type sdkClient struct {
	*mcp.ClientSession
	t testing.TB

	mu    sync.Mutex
	heard []string // "progress TOKEN MESSAGE" and "log LOGGER LEVEL"

	onElicit func() // may be nil
}

func connectSDK(t testing.TB, u *rig.Usher, token, revision string) *sdkClient {
	t.Helper()
	c := &sdkClient{t: t}
	client := mcp.NewClient(&mcp.Implementation{Name: "usher-e2e", Version: "1"}, &mcp.ClientOptions{
		ProgressNotificationHandler: func(_ context.Context, r *mcp.ProgressNotificationClientRequest) {
			c.hear("progress", rig.Text(t, r.Params.ProgressToken), r.Params.Message)
		},
		LoggingMessageHandler: func(_ context.Context, r *mcp.LoggingMessageRequest) {
			c.hear("log", r.Params.Logger, string(r.Params.Level))
		},
		ElicitationHandler: func(_ context.Context, r *mcp.ElicitRequest) (*mcp.ElicitResult, error) {
			if c.onElicit != nil {
				c.onElicit()
			}
			return &mcp.ElicitResult{Action: "accept", Content: rig.JSON{"word": r.Params.Message}}, nil
		},
	})
	c.ClientSession = connectToAll(t, u, client, token, revision)
	return c
}

func (c *sdkClient) hear(words ...string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.heard = append(c.heard, strings.Join(words, " "))
}

func (c *sdkClient) hasHeard(line string) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Contains(c.heard, line)
}

// call returns a tool's result as JSON, or else the error.
func (c *sdkClient) call(tool string) string {
	return outcomeOf(c.CallTool(c.t.Context(), &mcp.CallToolParams{Name: tool}))
}

func (c *sdkClient) read(uri string) string {
	return outcomeOf(c.ReadResource(c.t.Context(), &mcp.ReadResourceParams{URI: uri}))
}

func outcomeOf(result any, err error) string {
	if err != nil {
		return "error: " + err.Error()
	}
	text, _ := json.Marshal(result) // it has been read from JSON
	return string(text)
}

func wantParts(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is not in %.1500s", part, text)
		}
	}
}
