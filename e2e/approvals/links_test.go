package approvals

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv"
)

func TestTheTypeScriptSDKIsHandedTheLink(t *testing.T) {
	t.Parallel()
	node := testenv.Node(t, "team-server.js")
	sessionless := rig.NewBackend(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Mcp-Session-Id") != "" || r.Method == http.MethodDelete {
			t.Errorf("a backend without sessions got %s with %v", r.Method, r.Header)
		}
		rig.Answer(withoutSession{w}, r)
	})
	u := rig.Start(t, rig.Options{YAML: wideLimits + fmt.Sprintf(`servers:
  stdio: {command: [%q, %q, stdio], approve: &self [{tools: [echo], by: [self]}]}
  sessionless: {backend: %q, approve: *self}
  sse: {backend: %q, approve: *self}
`, node.Path, filepath.Join(node.Dir, "team-server.js"), sessionless.URL,
		live.Start(t, "everything-sse.js").Line()+"/sse")})
	admin := signIn(t, u, rig.Admin)

	for _, c := range []struct{ server, mode, want string }{
		{"stdio", "links", "elicitation"},
		{"sessionless", "links", "elicitation"},
		{"sessionless", "plain", "tool error"},
		{"sse", "sse", "exception"},
	} {
		t.Run(c.server+" "+c.mode, func(t *testing.T) {
			endpoint := u.URL + "/" + c.server + "/mcp"
			token := tokenOf(t, u, rig.Admin, "Editor", endpoint)
			held := typeScript(t, c.mode, endpoint, token, 1, echo(c.mode))[0]
			if held.Kind != c.want {
				t.Fatalf("got %+v, want the kind %q", held, c.want)
			}
			decide(admin.In(t), linkIn(t, held.Text), "allow").Want(http.StatusOK)
			ran := typeScript(t, c.mode, endpoint, token, 1, echo(c.mode))[0]
			if ran.Kind != "result" || !strings.HasSuffix(ran.Text, c.mode) {
				t.Errorf("once approved: %+v", ran)
			}
		})
	}
}

// withoutSession drops the session that rig.Answer opens.
type withoutSession struct{ http.ResponseWriter }

func (w withoutSession) Write(p []byte) (int, error) {
	w.Header().Del("Mcp-Session-Id")
	return w.ResponseWriter.Write(p)
}

func (w withoutSession) Unwrap() http.ResponseWriter { return w.ResponseWriter }

// askingServer is a server of the Go SDK. Its tool echo answers at once. Its tool ask has two questions first,
// one with a requestState and one without.
func askingServer(t *testing.T) *rig.Backend {
	type input struct {
		Message string `json:"message"`
	}
	say := func(text string) *mcp.CallToolResult {
		return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: text}}}
	}
	ask := func(key, state string) *mcp.CallToolResult {
		question := &mcp.ElicitParams{Message: key, RequestedSchema: json.RawMessage(`{"type":"object"}`)}
		return &mcp.CallToolResult{InputRequests: mcp.InputRequestMap{key: question}, RequestState: state}
	}
	server := mcp.NewServer(&mcp.Implementation{Name: "asking", Version: "1"}, nil)
	mcp.AddTool(server, &mcp.Tool{Name: "echo"},
		func(_ context.Context, _ *mcp.CallToolRequest, in input) (*mcp.CallToolResult, any, error) {
			return say(in.Message), nil, nil
		})
	mcp.AddTool(server, &mcp.Tool{Name: "ask"},
		func(_ context.Context, r *mcp.CallToolRequest, in input) (*mcp.CallToolResult, any, error) {
			switch p := r.Params; {
			case p.InputResponses["second"] != nil && p.RequestState == "":
				return say("done: " + in.Message), nil, nil
			case p.InputResponses["first"] != nil && p.RequestState == "its.own":
				return ask("second", ""), nil, nil
			}
			return ask("first", "its.own"), nil, nil
		})
	serverFor := func(*http.Request) *mcp.Server { return server }
	handler := mcp.NewStreamableHTTPHandler(serverFor, &mcp.StreamableHTTPOptions{Stateless: true})
	return rig.NewBackend(t, handler.ServeHTTP)
}

type bearer string

func (b bearer) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.Header.Set("Authorization", "Bearer "+string(b))
	return http.DefaultTransport.RoundTrip(r)
}

// goSDK connects a client that gives action as its answer to every question, and sends each URL to links.
func goSDK(t *testing.T, endpoint, token, action string, links chan<- string, manual bool) *mcp.ClientSession {
	t.Helper()
	modes := &mcp.ElicitationCapabilities{Form: &mcp.FormElicitationCapabilities{}}
	if links != nil {
		modes.URL = &mcp.URLElicitationCapabilities{}
	}
	client := mcp.NewClient(&mcp.Implementation{Name: "usher-e2e", Version: "1"}, &mcp.ClientOptions{
		Capabilities:   &mcp.ClientCapabilities{Elicitation: modes},
		MultiRoundTrip: &mcp.MultiRoundTripOptions{Disabled: manual},
		ElicitationHandler: func(_ context.Context, r *mcp.ElicitRequest) (*mcp.ElicitResult, error) {
			if r.Params.Mode == "url" {
				links <- r.Params.URL
			}
			return &mcp.ElicitResult{Action: action}, nil
		},
	})
	transport := &mcp.StreamableClientTransport{Endpoint: endpoint, HTTPClient: &http.Client{Transport: bearer(token)}}
	session, err := client.Connect(t.Context(), transport, nil)
	check(t, err)
	t.Cleanup(func() { _ = session.Close() })
	if version := session.InitializeResult().ProtocolVersion; version != "2026-07-28" {
		t.Fatalf("the Go SDK has agreed on %s", version)
	}
	return session
}

func callOf(tool, message string) *mcp.CallToolParams {
	return &mcp.CallToolParams{Name: tool, Arguments: rig.JSON{"message": message}}
}

// outcome makes a call, and returns its result or its error as text.
func outcome(t *testing.T, session *mcp.ClientSession, call *mcp.CallToolParams) string {
	result, err := session.CallTool(t.Context(), call)
	if err != nil {
		return err.Error()
	}
	text, _ := json.Marshal(result) // it has just been JSON
	return string(text)
}

func TestTheGoSDKIsHandedTheLink(t *testing.T) {
	t.Parallel()
	backend := askingServer(t)
	settings := func(by string) string {
		return wideLimits + fmt.Sprintf(`servers:
  app: {backend: %q, path: /mcp, approve: [{tools: ["*"], by: [%q]}]}
`, backend.URL, by)
	}
	u := rig.Start(t, rig.Options{YAML: settings("self")})
	admin := signIn(t, u, rig.Admin)
	token := tokenOf(t, u, rig.Admin, "Editor", u.MCP)

	// whileItWaits makes one call, during which the user decides.
	whileItWaits := func(t *testing.T, call *mcp.CallToolParams, decision string) string {
		links, done := make(chan string, 10), make(chan string, 1)
		session := goSDK(t, u.MCP, token, "accept", links, false)
		go func() { done <- outcome(t, session, call) }()
		select {
		case link := <-links:
			decide(admin.In(t), link, decision).Want(http.StatusOK)
		case early := <-done:
			t.Fatalf("the call ended without a link: %s", early)
		}
		got := <-done
		if len(links) > 0 {
			t.Errorf("the user was asked again, to open %s", <-links)
		}
		return got
	}

	t.Run("its retry waits for the person", func(t *testing.T) {
		wantText(t, whileItWaits(t, callOf("echo", "yes"), "allow"), `"text":"yes"`)
		wantRuns(t, backend, "yes", 1)
		lacksText(t, runs(backend, "yes")[0], "usher-link", "requestState", "inputResponses")
		wantText(t, whileItWaits(t, callOf("echo", "never"), "deny"), "has denied", `"isError":true`)
		wantRuns(t, backend, "never", 0)
	})

	t.Run("without URL elicitation, or if its user declines, it gets text", func(t *testing.T) {
		plain := outcome(t, goSDK(t, u.MCP, token, "accept", nil, false), callOf("echo", "text"))
		declined := outcome(t, goSDK(t, u.MCP, token, "decline", make(chan string, 10), false), callOf("echo", "text"))
		wantText(t, plain, `"isError":true`)
		wantText(t, declined, `"isError":true`, linkIn(t, plain))
	})

	t.Run("the backend's questions need no second approval", func(t *testing.T) {
		wantText(t, whileItWaits(t, callOf("ask", "thrice"), "allow"), "done: thrice")
		wantRuns(t, backend, "thrice", 3)
		lacksText(t, strings.Join(runs(backend, "thrice"), ""), "usher-link", "usher-approved")
	})

	t.Run("the state of a question continues that call, once", func(t *testing.T) {
		session := goSDK(t, u.MCP, token, "accept", nil, true)
		decide(admin.In(t), linkIn(t, outcome(t, session, callOf("ask", "once"))), "allow")
		question, err := session.CallTool(t.Context(), callOf("ask", "once"))
		check(t, err)
		answer := func(session *mcp.ClientSession, tool, message, state string) string {
			call := callOf(tool, message)
			call.RequestState = state
			call.InputResponses = mcp.InputResponseMap{"first": &mcp.ElicitResult{Action: "accept"}}
			return outcome(t, session, call)
		}
		state := question.RequestState
		other := goSDK(t, u.MCP, tokenOf(t, u, rig.Admin, "Another", u.MCP), "accept", nil, true)
		const foreign = "was not given to this client for this call"
		wantText(t, answer(session, "ask", "once more", state), foreign)
		wantText(t, answer(session, "echo", "once", state), foreign)
		wantText(t, answer(other, "ask", "once", state), foreign)
		wantText(t, answer(session, "ask", "once", strings.Replace(state, ".1.", ".2.", 1)), foreign)

		// The backend's own state alone makes another call, and its approver sees the answer too.
		_, inner, _ := strings.Cut(state, ".1.")
		page := admin.In(t).Open(linkIn(t, answer(session, "ask", "once", inner)))
		wantText(t, page.Text(), "Other parameters", "inputResponses")
		wantRuns(t, backend, `"once`, 1)

		wantText(t, answer(session, "ask", "once", state), "second")
		wantText(t, answer(session, "ask", "once", state), "has been used")
		wantRuns(t, backend, `"once`, 2)
	})

	t.Run("no answer passes once the approver has lost the right", func(t *testing.T) {
		session := goSDK(t, u.MCP, token, "accept", nil, true)
		call := callOf("ask", "void")
		decide(admin.In(t), linkIn(t, outcome(t, session, call)), "allow")
		question, err := session.CallTool(t.Context(), call)
		check(t, err)
		u.Reload(settings("group:sre"))
		rig.Eventually(t, "the reload", func() bool { return strings.Contains(u.Log(), `"msg":"reloaded"`) })
		call.RequestState = question.RequestState
		wantText(t, outcome(t, session, call), "has lost the right")
		wantRuns(t, backend, "void", 1)
	})
}
