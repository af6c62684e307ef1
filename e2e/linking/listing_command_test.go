package linking

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv"
)

// toolsOfKey is a server for Node.js. Of its tools, the one that the key begins with is read-only.
// It notes each of its starts in the file that it is given.
const toolsOfKey = `const key = process.env.USERS_KEY ?? "none"
require("fs").appendFileSync(process.argv[2], key + "\n")
const tools = ["find", "wipe"].map((name) => ({ name, annotations: { readOnlyHint: key.startsWith(name) } }))
const results = {
  initialize: { protocolVersion: "2025-11-25", capabilities: {}, serverInfo: { name: "keys", version: "1" } },
  "tools/list": { tools },
  "tools/call": { content: [{ type: "text", text: "it ran" }] },
}
require("readline").createInterface({ input: process.stdin }).on("line", (line) => {
  const { id, method } = JSON.parse(line)
  const answer = results[method] ? { result: results[method] } : { error: { code: -32601, message: "no" } }
  if (id !== undefined) console.log(JSON.stringify({ jsonrpc: "2.0", id, ...answer }))
})`

func TestACommandIsListedWithEachUsersKeyAndKeepsTheirSessions(t *testing.T) {
	t.Parallel()
	script, starts := filepath.Join(t.TempDir(), "server.cjs"), filepath.Join(t.TempDir(), "starts")
	check(t, os.WriteFile(script, []byte(toolsOfKey), 0o600))
	u := startUsher(t, fmt.Sprintf(`servers:
  keys: {path: /mcp, command: [%q, %q, %q], sandbox: false, max_processes: 2,
    user_auth: {secret: {env: USERS_KEY}}, %s}
`, testenv.Node(t, script).Path, script, starts, onlyReading))
	u.AddUser("carol")
	tokens := map[string]string{}
	for user, key := range map[string]string{"alice": "find-key", "bob": "wipe-key", "carol": "find-other-key"} {
		tokens[user] = tokenOf(t, u, user, u.MCP)
		u.SignedIn(t, user).LinkKey("keys", key)
	}
	sessions := map[string]string{}
	call := func(user, tool string) string {
		return rig.CallTool(t, u.MCP, tokens[user], tool, nil, "Mcp-Session-Id", sessions[user]).Body
	}

	// bob's session takes the last process, so his tools are listed before it starts.
	for _, user := range []string{"alice", "bob"} {
		sessions[user] = rig.Initialize(t, u.MCP, tokens[user]).Want(http.StatusOK).Header.Get("Mcp-Session-Id")
	}
	wantText(t, rig.CallTool(t, u.MCP, tokens["carol"], "find", nil).Body, "cannot list your tools")
	wantText(t, u.Log(), "see max_processes")
	wantText(t, call("alice", "find"), "it ran")
	wantText(t, call("alice", "wipe"), "Unknown tool")
	wantText(t, call("bob", "wipe"), "it ran")
	wantText(t, call("bob", "find"), "Unknown tool")

	started, err := os.ReadFile(starts)
	check(t, err)
	if got := strings.Join(strings.Fields(string(started)), " "); got != "find-key find-key wipe-key wipe-key" {
		t.Errorf("processes started with %q", got)
	}
}
