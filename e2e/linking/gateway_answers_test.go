package linking

import (
	"encoding/base64"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv"
)

// These tests are about what Usher answers while there is no working link.

const modernRevision = "2026-07-28"

// keyServer returns the settings of the server search at /mcp. more is further members, each after a comma.
func keyServer(backend *rig.Backend, more string) string {
	return fmt.Sprintf(`servers:
  search: {backend: %q, path: /mcp, user_auth: {secret: {header: X-Api-Key, prefix: "Key "}}%s}
`, backend.URL, more)
}

// oauthServer is keyServer for the server tracker.
func oauthServer(hosted *live.Hosted, more string) string {
	return fmt.Sprintf("servers:\n  tracker: {backend: %q, path: /mcp, user_auth: {oauth: {}}%s}\n", hosted.URL, more)
}

func callsAt(hosted *live.Hosted, method string) (count int) {
	for _, r := range hosted.Received() {
		if r.Method == method {
			count++
		}
	}
	return count
}

// modernCall is rig.Call on the wire of 2026-07-28, from a client that declares URL elicitation.
func modernCall(t *testing.T, endpoint, token, method string, params rig.JSON) *rig.Response {
	t.Helper()
	all := rig.JSON{"_meta": rig.JSON{
		"io.modelcontextprotocol/protocolVersion":    modernRevision,
		"io.modelcontextprotocol/clientCapabilities": rig.JSON{"elicitation": rig.JSON{"url": rig.JSON{}}},
	}}
	maps.Copy(all, params)
	return rig.Call(t, endpoint, token, method, all, "Mcp-Protocol-Version", modernRevision, "Mcp-Method", method)
}

// beginSession initializes as a client that declares URL elicitation, and returns the headers of its later requests.
func beginSession(t *testing.T, endpoint, token, revision string) []string {
	t.Helper()
	opened := rig.Call(t, endpoint, token, "initialize", rig.JSON{
		"protocolVersion": revision,
		"capabilities":    rig.JSON{"elicitation": rig.JSON{"url": rig.JSON{}}},
		"clientInfo":      rig.JSON{"name": "editor", "version": "7"},
	}).Want(http.StatusOK)
	wantText(t, opened.Body, `"protocolVersion":"`+revision)
	return []string{"Mcp-Session-Id", opened.Header.Get("Mcp-Session-Id"), "Mcp-Protocol-Version", revision}
}

func TestWhatIsAnsweredWithoutALink(t *testing.T) {
	t.Parallel()
	backend := rig.NewBackend(t, nil)
	u := startUsher(t, keyServer(backend, ""))
	c := u.Register(t, nil)
	c.User = "alice"
	token := c.Login(url.Values{"scope": {"mcp:tools mcp:prompts mcp:resources"}}).Access
	page := pageOf(u, "search")
	completion := rig.JSON{"ref": rig.JSON{"type": "ref/prompt", "name": "greet"}}
	answers := []struct {
		method string
		params rig.JSON
		want   []string
	}{
		{"ping", nil, []string{`"result":{`}},
		{"tools/list", nil, []string{`"name":"` + linkTool, page}},
		{"prompts/list", nil, []string{`"prompts":[]`}},
		{"resources/list", nil, []string{`"resources":[]`}},
		{"resources/templates/list", nil, []string{`"resourceTemplates":[]`}},
		{"completion/complete", completion, []string{`"values":[]`}},
		{"prompts/get", rig.JSON{"name": "greet"}, []string{`"code":-31403`, page}},
		{"resources/read", rig.JSON{"uri": "file:///a"}, []string{`"code":-31403`, page}},
	}

	for revision, handedOver := range map[string]string{
		"2025-03-26": `"isError":true`, "2025-06-18": `"isError":true`, "2025-11-25": `"code":-32042`,
	} {
		session := beginSession(t, u.MCP, token, revision)
		for _, a := range answers {
			wantText(t, rig.Call(t, u.MCP, token, a.method, a.params, session...).Want(http.StatusOK).Body, a.want...)
		}
		for _, tool := range []string{"echo", linkTool} {
			wantText(t, rig.CallTool(t, u.MCP, token, tool, nil, session...).Want(http.StatusOK).Body, handedOver, page)
		}
		headers := append(session, "Authorization", "Bearer "+token, "Content-Type", "application/json")
		const notification = `{"jsonrpc":"2.0","method":"notifications/initialized"}`
		rig.Do(t, http.MethodPost, u.MCP, notification, headers...).Want(http.StatusAccepted)
		rig.Do(t, http.MethodDelete, u.MCP, "", headers...).Want(http.StatusMethodNotAllowed)
		rig.Ping(t, u.MCP, tokenOf(t, u, "bob", u.MCP), session...).Want(http.StatusNotFound)
	}

	for _, a := range answers {
		body := modernCall(t, u.MCP, token, a.method, a.params).Want(http.StatusOK).Body
		wantText(t, body, a.want...)
		if strings.HasSuffix(a.method, "/list") {
			wantText(t, body, `"ttlMs":0`, `"cacheScope":"private"`)
		}
	}
	discovered := modernCall(t, u.MCP, token, "server/discover", nil).Want(http.StatusOK).Body
	wantText(t, discovered, `"supportedVersions":["2025-11-25"`, `"ttlMs":0`, page)
	wantText(t, modernCall(t, u.MCP, token, "tools/call", rig.JSON{"name": "echo"}).Body, `"input_required"`, page)

	if got := backend.Received(); len(got) > 0 {
		t.Errorf("the backend got %+v", got)
	}
	u.WantEvent(t, rig.Event{Type: "tool_call", User: "alice", Tool: "echo", Decision: "link_required"})
	u.WantEvent(t, rig.Event{Type: "resource_read", User: "alice", Decision: "link_required"})
	rig.Eventually(t, "the events to be stored", func() bool {
		return strings.Contains(u.Run("audit", "--decision", "link_required").OK(), "has not linked an account")
	})
}

func TestTheLinkToolNeedsAccessToTheServerAlone(t *testing.T) {
	t.Parallel()
	backend := rig.NewBackend(t, nil)
	u := startUsher(t, keyServer(backend, `, allow: [{who: ["user:alice"], tools: [echo]}]`))
	token := tokenOf(t, u, "alice", u.MCP)
	wantText(t, rig.CallTool(t, u.MCP, token, linkTool, nil).Body, `"isError":true`, pageOf(u, "search"))
	lacksText(t, rig.CallTool(t, u.MCP, token, "other", nil).Body, pageOf(u, "search"))

	u.SignedIn(t, "alice").LinkKey("search", "key-of-alice")
	answer := rig.CallTool(t, u.MCP, token, linkTool, nil).Want(http.StatusOK).Body
	wantText(t, answer, "notifications/tools/list_changed", "is linked")
	lacksText(t, answer, "isError")
	lacksText(t, fmt.Sprint(backend.Received()), linkTool)
}

func TestAToolThatOnlyAListingCouldAllowGivesTheLink(t *testing.T) {
	t.Parallel()
	u := startUsher(t, keyServer(rig.NewBackend(t, nil),
		`, tool_changes: block, allow: [{who: ["*"], tools: ["mcp:tools:read"]}]`))
	token := tokenOf(t, u, "alice", u.MCP)
	wantText(t, rig.Call(t, u.MCP, token, "tools/list", nil).Body, linkTool)
	wantText(t, rig.CallTool(t, u.MCP, token, "echo", nil).Body, `"isError":true`, pageOf(u, "search"))
}

func TestAMachineClientIsToldThatItHasNoLink(t *testing.T) {
	t.Parallel()
	backend := rig.NewBackend(t, nil)
	u := startUsher(t, keyServer(backend, ""))
	machine := u.AddClient(t, "robot", "--grant", "client_credentials", "--resource", u.MCP)
	token := machine.Post("/oauth/token", url.Values{"grant_type": {"client_credentials"}}).Tokens().Access
	session := beginSession(t, u.MCP, token, "2025-11-25")
	for _, answer := range []*rig.Response{
		rig.CallTool(t, u.MCP, token, "echo", nil, session...),
		rig.CallTool(t, u.MCP, token, linkTool, nil, session...),
		modernCall(t, u.MCP, token, "tools/call", rig.JSON{"name": "echo"}),
	} {
		wantText(t, answer.Want(http.StatusOK).Body, `"isError":true`, "machine client")
		lacksText(t, answer.Body, "http://")
	}
	wantText(t, rig.Call(t, u.MCP, token, "tools/list", nil, session...).Body, "machine client")
	if got := backend.Received(); len(got) > 0 {
		t.Errorf("the backend got %+v", got)
	}
}

func TestACallWithoutALinkCostsNoApprovalAndNoLimit(t *testing.T) {
	t.Parallel()
	hosted := live.StartHosted(t, live.HostedOptions{AccessSeconds: 2})
	u := startUsher(t, oauthServer(hosted,
		`, approve: [{tools: [echo], by: [self]}], limits: [{tools: ["*"], rate: 0.0001, burst: 1}]`))
	token := tokenOf(t, u, "alice", u.MCP)
	alice := u.SignedIn(t, "alice")
	call := func(tool string) string {
		return rig.CallTool(t, u.MCP, token, tool, rig.JSON{"message": "approved"}).Want(http.StatusOK).Body
	}
	for _, tool := range []string{"whoami", "whoami", "echo"} {
		wantText(t, call(tool), pageOf(u, "tracker"))
	}
	lacksText(t, u.Run("approval", "list").OK(), "echo")

	hosted.Link(alice, "tracker", "al")
	approval := regexp.MustCompile(`http://[^ "]+/account/approval\?id=\w+`).FindString(call("echo"))
	alice.Post(alice.Open(approval).Form("decision").With("decision", "allow")).Want(http.StatusOK)
	hosted.RevokeGrants("al")
	time.Sleep(2 * time.Second) // the access token runs out, so that only its refresh shows that the link is broken
	wantText(t, call("echo"), "no longer works")

	hosted.Link(alice, "tracker", "al")
	wantText(t, call("echo"), `"text":"approved"`)
	wantText(t, call("whoami"), `"text":"al"`)
	wantText(t, call("whoami"), "rate limit")
}

func TestReplicasShareTheSessionThatUsherOpens(t *testing.T) {
	t.Parallel()
	backend := rig.NewBackend(t, nil)
	o := rig.Options{
		YAML:     wideLimits + keyServer(backend, ""),
		Database: testenv.Postgres(t).NewDatabase(t),
		Env:      []string{"USHER_MASTER_KEY=" + base64.StdEncoding.EncodeToString([]byte(strings.Repeat("k", 32)))},
	}
	u := rig.Start(t, o)
	o.Args = []string{"--url", u.URL}
	endpoints := []string{u.MCP, rig.Start(t, o).MCP}
	token := tokenOf(t, u, rig.Admin, u.MCP)
	session := beginSession(t, u.MCP, token, "2025-06-18")
	u.SignedIn(t, rig.Admin).LinkKey("search", "key-of-admin")

	var calls sync.WaitGroup
	for i := range 20 {
		calls.Go(func() {
			answer := rig.CallTool(t, endpoints[i%2], token, "echo", rig.JSON{"message": "hi"}, session...)
			wantText(t, answer.Body, `"text":"hi"`)
			lacksText(t, fmt.Sprint(answer.Header), "Mcp-Session-Id")
		})
	}
	calls.Wait()
	wantText(t, rig.Call(t, u.MCP, token, "ping", nil, session...).Body, `"result"`)

	sessions := map[string]bool{}
	handshakes := 0
	for _, r := range backend.Received() {
		if strings.Contains(r.Body, `"clientInfo":{"name":"editor","version":"7"}`) {
			wantText(t, r.Body, `"protocolVersion":"2025-06-18"`, `"elicitation":{"url":{}}`)
			handshakes++
		}
		if strings.Contains(r.Body, `"tools/call"`) {
			sessions[r.Header.Get("Mcp-Session-Id")] = true
			wantText(t, r.Header.Get("Mcp-Protocol-Version"), "2025-11-25") // which the backend has answered
		}
	}
	if len(sessions) != 1 || sessions[""] || handshakes > len(endpoints) {
		t.Errorf("%d handshakes, and calls in the sessions %v", handshakes, sessions)
	}
}
