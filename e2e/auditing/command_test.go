package auditing

import (
	"path/filepath"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv"
)

func TestTheOutcomesOfTheFilesystemServer(t *testing.T) {
	const script = "node_modules/@modelcontextprotocol/server-filesystem/dist/index.js"
	node := testenv.Node(t, script)
	root, err := filepath.EvalSymlinks(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	u := start(t, "    command: [%q, %q, %q]\n", node.Path, filepath.Join(node.Dir, script), root)
	_, tokens := login(t, u, rig.Admin)
	session := rig.Initialize(t, u.MCP, tokens.Access).Want(200).Header.Get("Mcp-Session-Id")
	rig.CallTool(t, u.MCP, tokens.Access, "list_directory", rig.JSON{"path": root}, "Mcp-Session-Id", session)
	rig.CallTool(t, u.MCP, tokens.Access, "read_text_file", rig.JSON{"path": root + "/no"}, "Mcp-Session-Id", session)

	want := map[string]string{"list_directory": "ok", "read_text_file": "tool_error"}
	for tool, outcome := range want {
		if e := awaitStored(t, u, 1, "--outcome", outcome)[0]; e.Tool != tool || e.Arguments != nil {
			t.Errorf("got %+v, want %s", e, tool)
		}
	}
}
