package console

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv/browser"
)

// serveTools returns an MCP server with these tools. Those that begin with read, list or search are read-only.
func serveTools(names ...string) http.HandlerFunc {
	server := mcp.NewServer(&mcp.Implementation{Name: "tools", Version: "1"}, nil)
	for _, name := range names {
		verb, noun, _ := strings.Cut(name, "_")
		tool := &mcp.Tool{
			Name:        name,
			Description: fmt.Sprintf("Use this to %s a %s.", verb, noun),
			InputSchema: rig.JSON{"type": "object", "properties": rig.JSON{"path": rig.JSON{}}},
			Annotations: &mcp.ToolAnnotations{ReadOnlyHint: verb == "read" || verb == "list" || verb == "search"},
		}
		if noun == "file" {
			tool.Description += " It handles various text encodings, and gives detailed messages if something fails." +
				"\n\nIt works only within the allowed folders."
		}
		server.AddTool(tool, func(context.Context, *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: "ran"}}}, nil
		})
	}
	serve := func(*http.Request) *mcp.Server { return server }
	return mcp.NewStreamableHTTPHandler(serve, &mcp.StreamableHTTPOptions{Stateless: true}).ServeHTTP
}

func TestAServersPageShowsItsBackendAndLastErrorWithoutSecrets(t *testing.T) {
	t.Parallel()
	var isMended atomic.Bool
	tools := serveTools("read_file")
	backend := rig.NewBackend(t, func(w http.ResponseWriter, r *http.Request) {
		if isMended.Load() {
			tools(w, r)
			return
		}
		var request struct{ ID json.RawMessage }
		_ = json.NewDecoder(r.Body).Decode(&request) // a GET has no body
		message := "Cannot POST " + r.URL.RequestURI() + " with " + r.Header.Get("Authorization")
		w.Header().Set("Content-Type", "application/json")
		_, _ = fmt.Fprintf(w, `{"jsonrpc":"2.0","id":%s,"error":{"code":-32603,"message":%q}}`, request.ID, message)
	})
	origin := strings.TrimSuffix(backend.URL, "/mcp")
	u := rig.Start(t, rig.Options{Env: []string{"KEY=hunter2-variable"}, YAML: fmt.Sprintf(`
servers:
  remote:
    backend: %s/hunter2-path/mcp?key=hunter2-query
    headers: {Authorization: Bearer hunter2-header}
  local:
    command: [/nowhere/server, --api-key, "${KEY}", "postgres://app:hunter2@db/app", hunter2]
    env: {TOKEN: hunter2-env}
`, origin)})
	admin := signIn(t, u, rig.Admin, "/admin")
	await := func(path, text string) *rig.Page {
		t.Helper()
		var page *rig.Page
		rig.Eventually(t, text, func() bool {
			page = admin.open(path)
			return strings.Contains(page.Text(), text)
		})
		lacks(t, page, "hunter2")
		return page
	}

	const remote = "/admin/servers/show?name=remote"
	want(t, await(remote, "Cause"), 200, "Health down", "Cannot POST /[hidden]/mcp",
		"Backend "+origin+"/[hidden]/mcp?[hidden] Headers Authorization")
	want(t, await("/admin/servers/show?name=local", "Cause"), 200, "could not be started (fork/exec",
		"Command /nowhere/server --api-key ${KEY} postgres://[hidden]@db/app [hidden] Variables TOKEN")
	want(t, await("/admin/servers", "down"), 200, "Cannot POST")

	isMended.Store(true)
	want(t, await(remote, "Health up"), 200, "Last error", "Cannot POST /[hidden]/mcp", "It has answered since.")
}

// With -artifacts, go test keeps screenshots.
func TestThePagesOfATeamsServersAndUsersInChromium(t *testing.T) {
	t.Parallel()
	tab := browser.New(t)
	files := rig.NewBackend(t, serveTools("read_file", "write_file", "move_file", "delete_file", "list_directory",
		"list_directory_with_sizes", "create_directory", "search_folder"))
	var many []string
	for i := range 300 {
		many = append(many, fmt.Sprintf("%s_record_%03d", []string{"read", "update"}[i%2], i))
	}
	u := rig.Start(t, rig.Options{YAML: fmt.Sprintf(`
servers:
  files:
    backend: %q
    default: true
    allow:
      - {who: ["group:eng", "!group:contractors"], tools: ["*", "!delete_*"], prompts: ["*"]}
      - {who: ["group:sre"], tools: ["*"], prompts: ["*"], resources: ["*"]}
      - {who: ["group:support", "group:contractors"], tools: ["mcp:tools:read"], arguments: {path: ["/public/*"]}}
    approve: [{tools: [move_file], by: ["group:sre"]}]
    limits: [{tools: ["search_*"], rate: 0.5, burst: 10}]
  crm:
    backend: %q
    allow:
      - {who: ["group:sales", "group:customer-success-emea", "user:bob"], tools: ["*"]}
      - {who: ["group:eng", "group:finance", "group:legal", "group:support"], tools: ["mcp:tools:read"]}
  tracker:
    backend: %[1]q
    user_auth: {secret: {label: API key, header: Authorization}}
  payroll:
    command: [/nowhere/payroll, --token, "not-to-be-shown"]
    sandbox: false
    allow: [{who: ["group:finance"], tools: ["*"]}]
  all:
    merge: [files, tracker]
`, files.URL, rig.NewBackend(t, serveTools(many...)).URL)})
	u.AddUser("alice", "--group", "eng", "--email", "alice@example.com")
	u.AddUser("bob", "--group", "sre", "--group", "support", "--group", "contractors")
	endpoint := u.URL + "/files/mcp"
	_, tokens := connect(t, u, "alice", "Visual Studio Code", url.Values{"resource": {endpoint}})
	for _, tool := range []string{"read_file", "delete_file"} {
		rig.CallTool(t, endpoint, tokens.Access, tool, rig.JSON{})
	}

	tab.Open(u.URL+"/login?next=/admin").SignIn(rig.Admin, rig.Password)
	for _, page := range []struct{ name, path, text string }{
		{"servers", "/admin/servers", "could not be started"},
		{"files", "/admin/servers/show?name=files", "All tools no 4 of 8 7 of 8 4 of 8 8 of 8 4 of 8"},
		{"crm", "/admin/servers/show?name=crm&q=_29", "150 of 300"},
		{"merge", "/admin/servers/show?name=all", "files_read_file read-only"},
		{"user", "/admin/users/show?name=alice", "delete_file forbidden"},
	} {
		rig.Eventually(t, page.text, func() bool {
			return strings.Contains(tab.Open(u.URL+page.path).Text(), page.text)
		})
		tab.Inspect(page.name)
	}

	tab.Click(`form[action*="/disconnect"] button`)
	if text := tab.Text(); !strings.Contains(text, "1 grant revoked") {
		t.Errorf("after revoking, the page says %s", text)
	}
	rig.Ping(t, endpoint, tokens.Access).Want(401)
}
