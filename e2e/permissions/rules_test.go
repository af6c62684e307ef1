package permissions

import (
	"net/http"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestRules(t *testing.T) {
	t.Parallel()
	b := rig.NewBackend(t, streamable("read_file", "write_file", "move_file", "wipe"))
	u := rig.Start(t, rig.Options{YAML: settings(`
  files:
    path: /mcp
    backend: %s
    allow:
      - {who: ["user:alice"], tools: ["read_*"], prompts: [public], resources: ["file:///public/*"]}
      - {who: ["group:eng"], tools: [write_file]}
      - {who: ["domain:example.com"], tools: [move_file]}
`, b.URL)})
	u.AddUser("alice", "--group", "eng", "--email", "alice@sub.example.com")
	u.AddUser("bob", "--email", "bob@Example.com")
	alice := newPerson(t, u, "alice")
	token, narrow, bobs := alice.token(t, ""), alice.token(t, "read_file"), newPerson(t, u, "bob").token(t, "")

	t.Run("each user lists their own", func(t *testing.T) {
		wantSet(t, listed(t, u.MCP, token, "tools"), "read_file", "write_file")
		wantSet(t, listed(t, u.MCP, narrow, "tools"), "read_file", "write_file")
		wantSet(t, listed(t, u.MCP, bobs, "tools"), "move_file")
		for _, kind := range []string{"prompts", "resources"} {
			wantSet(t, listed(t, u.MCP, token, kind), "public")
			wantSet(t, listed(t, u.MCP, bobs, kind))
		}
	})
	t.Run("calls are decided and audited without their arguments", func(t *testing.T) {
		arguments := rig.JSON{"text": "confidential"}
		result(t, rig.CallTool(t, u.MCP, token, "write_file", arguments))
		wantForbidden(t, rig.CallTool(t, u.MCP, token, "wipe", arguments))
		challenged(t, rig.CallTool(t, u.MCP, narrow, "write_file", arguments))
		wantUnseen(t, b, "wipe")
		for decision, tool := range map[string]string{
			"allowed":            "write_file",
			"forbidden":          "wipe",
			"insufficient_scope": "write_file",
		} {
			if e := u.WantEvent(t, rig.Event{
				User:     "alice",
				Server:   u.MCP,
				Tool:     tool,
				Decision: decision,
			}); e.Client == "" {
				t.Errorf("no client in %+v", e)
			}
		}
		wantForbidden(t, rig.CallTool(t, u.MCP, token, strings.Repeat("n", 100_000), nil))
		u.WantEvent(t, rig.Event{User: "alice", Tool: strings.Repeat("n", 512)})
		if log := u.Log(); strings.Contains(log, "confidential") || strings.Contains(log, strings.Repeat("n", 5000)) {
			t.Error("the log holds an argument, or a name of any length")
		}
	})
	t.Run("prompts, resources, completion and subscriptions", func(t *testing.T) {
		for _, c := range []struct{ method, params string }{
			{"prompts/get", `{"name":"NAME"}`},
			{"resources/read", `{"uri":"file:///NAME/a"}`},
			{"resources/subscribe", `{"uri":"file:///NAME/a"}`},
			{"completion/complete", `{"ref":{"type":"ref/prompt","name":"NAME"}}`},
			{"completion/complete", `{"ref":{"type":"ref/resource","uri":"file:///NAME/{path}"}}`},
			{
				"subscriptions/listen",
				`{"notifications":{"resourceSubscriptions":["file:///public/b","file:///NAME/a"]}}`,
			},
		} {
			body := func(name string) string {
				return `{"jsonrpc":"2.0","id":1,"method":"` + c.method + `","params":` +
					strings.ReplaceAll(c.params, "NAME", name) + `}`
			}
			wantForbidden(t, post(t, u.MCP, token, body("secret")))
			wantForbidden(t, post(t, u.MCP, narrow, body("secret")))
			wantForbidden(t, post(t, u.MCP, token, body("public/../secret")))
			wantText(t, challenged(t, post(t, u.MCP, narrow, body("public"))), "read_file", "mcp:")
			wantUnseen(t, b, body("public"))
			post(t, u.MCP, token, body("public"))
			wantSeen(t, b, body("public"))
		}
		wantUnseen(t, b, "secret")
	})
	t.Run("known methods pass and others do not", func(t *testing.T) {
		for _, method := range []string{"server/discover", "tasks/get", "subscriptions/listen"} {
			body := `{"jsonrpc":"2.0","id":"known","method":"` + method + `"}`
			post(t, u.MCP, narrow, body)
			wantSeen(t, b, body)
		}
		wantForbidden(t, rig.Call(t, u.MCP, token, "vendor/run", nil))
		wantUnseen(t, b, "vendor/run")
	})
	t.Run("a body is read in one way or refused", func(t *testing.T) {
		const head = `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"read_file"`
		for _, body := range []string{
			head + `,"Name":"wipe"}}`, head + `,"name":"wipe"}}`, head + `,"n\u0061me":"wipe"}}`,
			head + `},"Params":{"name":"wipe"}}`, `[` + head + `}}]`, head + `}}{"name":"wipe"}`,
		} {
			wantText(t, post(t, u.MCP, token, body).Want(http.StatusBadRequest).Body, `"jsonrpc":"2.0"`)
		}
		post(t, u.MCP, token, head+`}}`, "Mcp-Name", "wipe").Want(http.StatusBadRequest)
		post(t, u.MCP, token, head+`}}`, "Mcp-Method", "ping").Want(http.StatusBadRequest)
		post(t, u.MCP, token, head+`}}`, "Content-Encoding", "gzip").Want(http.StatusUnsupportedMediaType)
		result(t, post(t, u.MCP, token, head+`}}`,
			"Content-Type", "Application/JSON", "Mcp-Name", "=?base64?cmVhZF9maWxl?="))
		wantForbidden(t, rig.CallTool(t, u.MCP, token, "wipe", nil, "Content-Type", "Application/JSON"))
		wantUnseen(t, b, "wipe")
	})
	t.Run("consent and challenges offer only what the user may have", func(t *testing.T) {
		wantText(t, rig.Ping(t, u.MCP, "").Header.Get("WWW-Authenticate"),
			`scope="mcp:tools mcp:resources mcp:prompts"`)
		wantSet(t, offered(alice.ask(t, u.Register(t, nil), "")),
			"read_file", "write_file", "mcp:resources", "mcp:prompts")
		r := rig.CallTool(t, u.MCP, alice.token(t, "read_file wipe"), "write_file", nil)
		wantSet(t, strings.Fields(challenged(t, r)), "read_file", "write_file")
		wantText(t, r.Body, `"scope":"write_file"`)
	})
	t.Run("a user whom no rule admits is told so", func(t *testing.T) {
		page := newPerson(t, u, rig.Admin).ask(t, u.Register(t, nil), "").Want(http.StatusForbidden)
		wantText(t, page.Text(), "You do not have access")
	})
	t.Run("a disabled user's next call fails", func(t *testing.T) {
		result(t, rig.CallTool(t, u.MCP, bobs, "move_file", nil))
		u.Run("user", "disable", "bob").OK()
		rig.CallTool(t, u.MCP, bobs, "move_file", nil).Want(http.StatusUnauthorized)
	})
}

func post(t *testing.T, endpoint, token, body string, headers ...string) *rig.Response {
	t.Helper()
	return rig.Do(t, http.MethodPost, endpoint, body, append([]string{
		"Authorization", "Bearer " + token,
		"Content-Type", "application/json",
		"Accept", "application/json, text/event-stream",
	}, headers...)...)
}

func TestSetsGroupsAndExplicitDenials(t *testing.T) {
	t.Parallel()
	b := rig.NewBackend(t, streamable("read_file", "write_file", "write_dir", "wipe"))
	u := rig.Start(t, rig.Options{YAML: "gateway: {explicit_denials: true}\n" + settings(`
  files:
    path: /mcp
    backend: %s
    scopes: {editing: ["write_*"]}
    allow:
      - {who: ["group:eng"], tools: ["*"]}
      - {who: ["email:Alice@example.com"], tools: [read_file]}
`, b.URL)})
	u.AddUser("alice", "--group", "eng", "--email", "alice@example.com")
	alice, c := newPerson(t, u, "alice"), u.Register(t, nil)
	page := alice.ask(t, c, "editing")
	wantSet(t, offered(page), "write_file", "write_dir")
	wantSet(t, offered(alice.browser.Open(page.URL.String()+"&untick")))
	editing, reading := c.Exchange(page.Allow().Code(), nil).Tokens().Access, alice.token(t, "mcp:tools:read")
	result(t, rig.CallTool(t, u.MCP, editing, "write_dir", nil))
	if scope := challenged(t, rig.CallTool(t, u.MCP, editing, "wipe", nil)); scope != "editing wipe" {
		t.Errorf("the challenge asks for %q", scope)
	}
	u.Run("user", "set", "alice", "--group", "").OK()
	if r := rig.CallTool(
		t, u.MCP, editing, "write_dir", nil,
	).Want(http.StatusForbidden); r.Header.Get("WWW-Authenticate") != "" || r.JSON()["id"] != 1.0 {
		t.Errorf("not a plain 403: %v %s", r.Header, r.Body)
	}
	result(t, rig.CallTool(t, u.MCP, reading, "read_file", nil))
}
