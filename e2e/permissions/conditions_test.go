package permissions

import (
	"bytes"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv"
)

func TestAConditionConfinesTheFilesystemServerToAFolder(t *testing.T) {
	t.Parallel()
	const script = "node_modules/@modelcontextprotocol/server-filesystem/dist/index.js"
	node := testenv.Node(t, script)
	root, err := filepath.EvalSymlinks(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	menu, salaries := root+"/public/menu", root+"/private/salaries"
	for path, content := range map[string]string{menu: "soup", salaries: "millions"} {
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	u := rig.Start(t, rig.Options{YAML: settings(`
  files:
    path: /mcp
    command: [%[1]q, %[2]q, %[3]q]
    allow:
      - {who: ["group:eng"], tools: ["*"]}
      - who: ["group:guests"]
        tools: ["mcp:tools:read"]
        arguments: {path: ["%[3]s/public", "%[3]s/public/*"]}
      - who: ["group:guests"]
        tools: [read_multiple_files]
        arguments: {paths: ["%[3]s/public/*"]}
`, node.Path, filepath.Join(node.Dir, script), root)})
	u.AddUser("erin", "--group", "eng")
	u.AddUser("gus", "--group", "guests")
	guest := newPerson(t, u, "gus")

	tools := offered(guest.ask(t, u.Register(t, nil), ""))
	if !slices.Contains(tools, "read_text_file") || slices.Contains(tools, "write_file") {
		t.Errorf("consent offers %v", tools)
	}
	gus := live.TypeScriptRooted(t, u.MCP, guest.token(t, ""))
	tools, err = gus.Tools()
	if !slices.Contains(tools, "read_text_file") || slices.Contains(tools, "write_file") {
		t.Errorf("the list has %v (%v)", tools, err)
	}

	const refused = `the argument "path" must be`
	for _, c := range []struct {
		tool      string
		arguments rig.JSON
		want      string
	}{
		{"read_text_file", rig.JSON{"path": menu}, "soup"},
		{"list_directory", rig.JSON{"path": root + "/public"}, "menu"},
		{"read_multiple_files", rig.JSON{"paths": []string{menu}}, "soup"},

		{"read_text_file", rig.JSON{"path": salaries}, refused},
		{"read_text_file", rig.JSON{"path": root + "/public/../private/salaries"}, refused},
		{"read_text_file", rig.JSON{"path": menu, "Path": salaries}, refused},
		{"directory_tree", rig.JSON{"path": root}, refused},
		{"read_multiple_files", rig.JSON{"paths": []string{menu, salaries}}, `the argument "paths" must be`},
		{"read_multiple_files", rig.JSON{"path": menu, "paths": []string{salaries}}, "does not take it"},
		{"list_allowed_directories", rig.JSON{"path": menu}, "does not take it"},
		{"write_file", rig.JSON{"path": menu, "content": "gruel"}, "Unknown tool"},
	} {
		text, err := gus.Call(c.tool, c.arguments)
		if err != nil {
			text = err.Error()
		}
		if !strings.Contains(text, c.want) || strings.Contains(text, "millions") {
			t.Errorf("%s %v: got %q, want %q", c.tool, c.arguments, text, c.want)
		}
	}

	erin := live.TypeScriptRooted(t, u.MCP, newPerson(t, u, "erin").token(t, ""))
	if text, err := erin.Call("read_text_file", rig.JSON{"path": salaries}); text != "millions" {
		t.Errorf("the other group reads %q (%v)", text, err)
	}
}

func TestWhileToolsCannotBeListedADecoyArgumentOpensNothing(t *testing.T) {
	t.Parallel()
	serve := streamable("read_file", "read_many")
	b := rig.NewBackend(t, func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		if bytes.Contains(body, []byte("tools/list")) {
			http.Error(w, "no list", http.StatusInternalServerError)
			return
		}
		r.Body = io.NopCloser(bytes.NewReader(body))
		serve(w, r)
	})
	u := rig.Start(t, rig.Options{YAML: settings(`
  files:
    path: /mcp
    backend: %s
    allow: [{who: ["*"], tools: ["read_*", read_file], arguments: {path: ["/public/*"]}}]
`, b.URL)})
	token := newPerson(t, u, rig.Admin).token(t, "")
	wantText(t, rig.CallTool(t, u.MCP, token, "read_file", rig.JSON{"path": "/public/a"}).Body, "ran read_file")
	decoy := rig.JSON{"path": "/public/a", "paths": []string{"/secret"}}
	wantText(t, rig.CallTool(t, u.MCP, token, "read_many", decoy).Body, "the server has not listed this tool")
	wantUnseen(t, b, "/secret")
}

func TestLookalikesOfAConditionsArgumentNeverReachTheBackend(t *testing.T) {
	t.Parallel()
	b := rig.NewBackend(t, streamable("read_file", "write_file"))
	u := rig.Start(t, rig.Options{YAML: settings(`
  files:
    path: /mcp
    backend: %s
    scopes: {reading: ["read_*"]}
    allow: [{who: ["*"], tools: [reading], arguments: {path: ["/public/*"]}}]
`, b.URL)})
	token := newPerson(t, u, rig.Admin).token(t, "")
	public := rig.JSON{"path": "/public/a"}
	wantSet(t, listed(t, u.MCP, token, "tools"), "read_file")
	wantText(t, rig.CallTool(t, u.MCP, token, "read_file", public, "Mcp-Param-Path", "/public/a").Body, "ran read_file")

	twice := rig.JSON{"name": "read_file", "arguments": public, "Arguments": rig.JSON{"path": "/secret"}}
	rig.Call(t, u.MCP, token, "tools/call", twice).Want(http.StatusBadRequest)
	rig.CallTool(t, u.MCP, token, "read_file", public, "Mcp-Param-Path", "/secret").Want(http.StatusBadRequest)
	if r := result(t, rig.CallTool(t, u.MCP, token, "read_file", rig.JSON{"path": "/secret"})); r["isError"] != true {
		t.Errorf("got %v", r)
	}
	for _, r := range b.Received() {
		if strings.Contains(r.Body+r.Header.Get("Mcp-Param-Path"), "/secret") {
			t.Errorf("the backend received %v %s", r.Header, r.Body)
		}
	}
}
