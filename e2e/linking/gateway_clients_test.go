package linking

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv"
)

// These tests keep real clients connected while their user links, unlinks and links again.

const linkTool = "usher_link_account"

func pageOf(u *rig.Usher, server string) string { return u.URL + "/account/link?server=" + server }

// sight is what a client has listed, and what it got for a call of one of those tools.
type sight struct {
	Instructions, Text string
	Tools              []string
}

func (s sight) want(t *testing.T, tool, text string) {
	t.Helper()
	if !slices.Contains(s.Tools, tool) || !strings.Contains(s.Text, text) {
		t.Fatalf("got %+v, want the tool %s and the text %q", s, tool, text)
	}
	if tool != linkTool && slices.Contains(s.Tools, linkTool) {
		t.Fatalf("%s is listed beside %s", linkTool, tool)
	}
}

// A watcher is a connected client. Each call waits until it is told of a change, but for the first.
type watcher func() sight

func watchWithTypeScript(t *testing.T, mode, endpoint, token, tool string) watcher {
	script := live.Start(t, "listening-client.js", mode, endpoint, token, tool)
	return func() (s sight) {
		t.Helper()
		check(t, json.Unmarshal([]byte(script.Line()), &s))
		return s
	}
}

// withBearer is a transport that sends a token.
type withBearer string

func (token withBearer) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.Header.Set("Authorization", "Bearer "+string(token))
	return http.DefaultTransport.RoundTrip(r)
}

func overHTTP(endpoint, token string) mcp.Transport {
	return &mcp.StreamableClientTransport{Endpoint: endpoint, HTTPClient: &http.Client{Transport: withBearer(token)}}
}

func overUsherConnect(t *testing.T, endpoint, token string) mcp.Transport {
	relay := exec.Command(rig.Binary(t), "connect", endpoint, "--header", "Authorization: Bearer "+token)
	relay.Env = []string{"USHER_HOME=" + t.TempDir()}
	return &mcp.CommandTransport{Command: relay}
}

func connectGoSDK(t *testing.T, transport mcp.Transport, options *mcp.ClientOptions) *mcp.ClientSession {
	t.Helper()
	client := mcp.NewClient(&mcp.Implementation{Name: "usher-e2e", Version: "1"}, options)
	session, err := client.Connect(t.Context(), transport, nil)
	check(t, err)
	t.Cleanup(func() { _ = session.Close() })
	return session
}

func textOfCall(t *testing.T, session *mcp.ClientSession, tool string) string {
	t.Helper()
	result, err := session.CallTool(t.Context(), &mcp.CallToolParams{Name: tool})
	check(t, err)
	return rig.Text(t, result.Content)
}

func watchWithGo(t *testing.T, transport mcp.Transport, tool string) (watcher, *mcp.ClientSession) {
	changes := make(chan struct{}, 10)
	changes <- struct{}{}
	session := connectGoSDK(t, transport, &mcp.ClientOptions{
		ToolListChangedHandler: func(context.Context, *mcp.ToolListChangedRequest) { changes <- struct{}{} },
	})
	return func() sight {
		t.Helper()
		select {
		case <-changes:
		case <-time.After(rig.Patience):
			t.Fatal("the client is not told that the tools have changed")
		}
		s := sight{Instructions: session.InitializeResult().Instructions}
		for listed, err := range session.Tools(t.Context(), nil) {
			check(t, err)
			s.Tools = append(s.Tools, listed.Name)
		}
		if slices.Contains(s.Tools, tool) {
			s.Text = textOfCall(t, session, tool)
		} else {
			s.Text = textOfCall(t, session, s.Tools[0])
		}
		return s
	}, session
}

func TestClientsFollowTheirUsersLinksWithoutConnectingAgain(t *testing.T) {
	t.Parallel()
	clients := map[string]func(t *testing.T, endpoint, token string) watcher{
		"TypeScript": func(t *testing.T, endpoint, token string) watcher {
			return watchWithTypeScript(t, "http", endpoint, token, "whoami")
		},
		"Go": func(t *testing.T, endpoint, token string) watcher {
			next, _ := watchWithGo(t, overHTTP(endpoint, token), "whoami")
			return next
		},
		"usher connect": func(t *testing.T, endpoint, token string) watcher {
			next, _ := watchWithGo(t, overUsherConnect(t, endpoint, token), "whoami")
			return next
		},
	}
	for _, hasSessions := range []bool{true, false} {
		t.Run(fmt.Sprint("sessions ", hasSessions), func(t *testing.T) {
			t.Parallel()
			hosted := live.StartHosted(t, live.HostedOptions{Sessions: hasSessions})
			u := startUsher(t, oauthServer(hosted, ""))
			token := tokenOf(t, u, "alice", u.MCP)
			alice := u.SignedIn(t, "alice")
			var watchers []watcher
			allSee := func(tool, text string) {
				t.Helper()
				for _, next := range watchers {
					next().want(t, tool, text)
				}
			}

			for name, connect := range clients {
				next := connect(t, u.MCP, token)
				first := next()
				first.want(t, linkTool, pageOf(u, "tracker"))
				wantText(t, name+": "+first.Instructions, pageOf(u, "tracker"))
				watchers = append(watchers, next)
			}
			if got := callsAt(hosted, "initialize"); got != 0 {
				t.Errorf("the backend got %d handshakes before there was a link", got)
			}
			hosted.Link(alice, "tracker", "first")
			allSee("only_first", "first")

			if hasSessions { // and so a stream, for the clients whose handshake the backend answers itself
				for _, connect := range clients {
					next := connect(t, u.MCP, token)
					next().want(t, "only_first", "first")
					watchers = append(watchers, next)
				}
			}
			hosted.Link(alice, "tracker", "second")
			allSee("only_second", "second")

			alice.Unlink("tracker")
			hosted.Link(alice, "tracker", "third")
			allSee("only_third", "third")
		})
	}
}

func TestAClientOfACommandOutlastsTheKey(t *testing.T) {
	t.Parallel()
	node := testenv.Node(t, "everything.js")
	program := filepath.Join(node.Dir, "node_modules/@modelcontextprotocol/server-everything/dist/index.js")
	u := startUsher(t, fmt.Sprintf(`servers:
  local: {command: [%q, %q], path: /mcp, sandbox: false, user_auth: {secret: {env: ITS_KEY}}}
`, node.Path, program))
	alice := u.SignedIn(t, "alice")
	next, session := watchWithGo(t, overHTTP(u.MCP, tokenOf(t, u, "alice", u.MCP)), "get-env")
	next().want(t, linkTool, pageOf(u, "local"))

	// These keys are too short to be masked, so the process can show which one it has.
	alice.LinkKey("local", "one")
	next().want(t, "get-env", `ITS_KEY\": \"one`)
	alice.LinkKey("local", "two")
	wantText(t, textOfCall(t, session, "get-env"), `ITS_KEY\": \"two`)
	alice.Unlink("local")
	wantText(t, textOfCall(t, session, "get-env"), pageOf(u, "local"))
}

// modernHandler is a server of the Go SDK without sessions. Its tool whoami answers with the end of the caller's key.
func modernHandler() http.HandlerFunc {
	server := mcp.NewServer(&mcp.Implementation{Name: "modern", Version: "1"}, nil)
	mcp.AddTool(server, &mcp.Tool{Name: "whoami"},
		func(_ context.Context, r *mcp.CallToolRequest, _ struct{}) (*mcp.CallToolResult, any, error) {
			account := strings.TrimPrefix(r.Extra.Header.Get("X-Api-Key"), "Key key-of-")
			return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: account}}}, nil, nil
		})
	serverFor := func(*http.Request) *mcp.Server { return server }
	handler := mcp.NewStreamableHTTPHandler(serverFor, &mcp.StreamableHTTPOptions{Stateless: true})
	return handler.ServeHTTP
}

func TestTheGoSDKLinksOnTheModernWire(t *testing.T) {
	t.Parallel()
	u := startUsher(t, keyServer(rig.NewBackend(t, modernHandler()), ""))
	u.SignedIn(t, "bob").LinkKey("search", "key-of-bob")
	tokenOf(t, u, "bob", u.MCP) // the consent page lists the tools, and so Usher learns the backend's revision
	token := tokenOf(t, u, "alice", u.MCP)
	alice := u.SignedIn(t, "alice")

	next, listening := watchWithGo(t, overHTTP(u.MCP, token), "whoami")
	if got := listening.InitializeResult().ProtocolVersion; got != modernRevision {
		t.Fatalf("the client speaks %s", got)
	}
	next().want(t, linkTool, pageOf(u, "search"))

	pages := make(chan string, 1)
	asking := connectGoSDK(t, overHTTP(u.MCP, token), &mcp.ClientOptions{
		Capabilities: &mcp.ClientCapabilities{
			Elicitation: &mcp.ElicitationCapabilities{URL: &mcp.URLElicitationCapabilities{}},
		},
		ElicitationHandler: func(_ context.Context, r *mcp.ElicitRequest) (*mcp.ElicitResult, error) {
			pages <- r.Params.URL
			return &mcp.ElicitResult{Action: "accept"}, nil
		},
	})
	answers := make(chan string, 1)
	go func() {
		result, err := asking.CallTool(t.Context(), &mcp.CallToolParams{Name: "whoami"})
		encoded, _ := json.Marshal(result)
		answers <- fmt.Sprint(string(encoded), err)
	}()
	select {
	case page := <-pages:
		alice.Open(page).LinkKey("search", "key-of-alice")
	case answer := <-answers:
		t.Fatalf("the user was not asked: %s", answer)
	}
	wantText(t, <-answers, `"text":"alice"`)
	next().want(t, "whoami", "alice")
	wantText(t, textOfCall(t, listening, linkTool), "is linked")

	alice.LinkKey("search", "key-of-other")
	next().want(t, "whoami", "other")
}

func TestAClientOfHTTPSSELearnsTheLink(t *testing.T) {
	t.Parallel()
	address := live.Start(t, "everything-sse.js").Line() + "/sse"
	u := startUsher(t, keyServer(&rig.Backend{URL: address}, ""))
	token := tokenOf(t, u, "alice", u.MCP)
	watchWithTypeScript(t, "sse", u.MCP, token, "get-env")().want(t, linkTool, pageOf(u, "search"))

	request := rig.Request(t, http.MethodGet, u.MCP, "", "Authorization", "Bearer "+token)
	stream, err := (&http.Client{Timeout: rig.Patience}).Do(request)
	check(t, err)
	defer func() { _ = stream.Body.Close() }()
	lines := bufio.NewScanner(stream.Body)
	for lines.Scan() && !strings.HasPrefix(lines.Text(), "data: ") {
	}
	endpoint := u.URL + strings.TrimPrefix(lines.Text(), "data: ")
	rig.Ping(t, endpoint, token).Want(http.StatusAccepted)
	rig.Ping(t, endpoint, tokenOf(t, u, "bob", u.MCP)).Want(http.StatusNotFound)

	u.SignedIn(t, "alice").LinkKey("search", "key-of-alice")
	_, err = io.Copy(io.Discard, stream.Body) // it ends, so that the client connects to the backend
	check(t, err)
	watchWithTypeScript(t, "sse", u.MCP, token, "get-tiny-image")().want(t, "get-tiny-image", "image")
}
