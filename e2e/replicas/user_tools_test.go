package replicas

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv"
)

// startToolsByKey serves the tools find and wipe. readOnly holds, for each key, the names of the read-only ones.
func startToolsByKey(t *testing.T, readOnly *sync.Map) *rig.Backend {
	return rig.NewBackend(t, func(w http.ResponseWriter, r *http.Request) {
		var call struct {
			ID     json.RawMessage
			Method string
		}
		_ = json.NewDecoder(r.Body).Decode(&call) // a request without a body has no method
		names, _ := readOnly.Load(r.Header.Get("X-Key"))
		tool := func(name string) rig.JSON {
			hints := rig.JSON{"readOnlyHint": strings.Contains(fmt.Sprint(names), name)}
			return rig.JSON{"name": name, "annotations": hints, "inputSchema": rig.JSON{"type": "object"}}
		}
		reply := rig.JSON{"jsonrpc": "2.0", "id": call.ID}
		switch {
		case r.Method != http.MethodPost:
			w.WriteHeader(http.StatusMethodNotAllowed)
			return
		case call.ID == nil:
			w.WriteHeader(http.StatusAccepted)
			return
		case call.Method == "initialize":
			reply["result"] = rig.JSON{"protocolVersion": "2025-11-25", "capabilities": rig.JSON{}}
		case call.Method == "tools/list":
			reply["result"] = rig.JSON{"tools": []rig.JSON{tool("find"), tool("wipe")}}
		case call.Method == "tools/call":
			reply["result"] = rig.JSON{"content": []rig.JSON{{"type": "text", "text": "it ran"}}}
		default:
			reply["error"] = rig.JSON{"code": -32601, "message": "no such method"}
		}
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(reply)
	})
}

func TestBothReplicasGoByEachUsersOwnTools(t *testing.T) {
	t.Parallel()
	var readOnly sync.Map
	readOnly.Store("key-of-alice", "find")
	readOnly.Store("key-of-bob", "wipe")
	c := startCluster(t, testenv.Postgres(t), fmt.Sprintf(`servers:
  search: {path: /mcp, backend: %q, user_auth: {secret: {header: X-Key}},
    allow: [{who: ["*"], tools: ["mcp:tools:read"]}]}
`, startToolsByKey(t, &readOnly).URL))
	tokens := map[string]string{}
	for _, user := range []string{"alice", "bob"} {
		c.AddUser(user)
		client := c.Register(t, nil)
		client.User = user
		tokens[user] = client.Login(nil).Access
		c.SignedIn(t, user).LinkKey("search", "key-of-"+user)
	}
	// runs makes its calls on both replicas at once, so that their listings race.
	runs := func(user, tool string) (count int) {
		call := func(i int) string { return rig.CallTool(t, c.replicas[i%2].MCP, tokens[user], tool, nil).Body }
		return strings.Count(strings.Join(together(4, call), ""), "it ran")
	}
	want := func(user string, find, wipe int) {
		t.Helper()
		if f, w := runs(user, "find"), runs(user, "wipe"); f != find || w != wipe {
			t.Errorf("for %s find ran %d times and wipe %d, want %d and %d", user, f, w, find, wipe)
		}
	}
	want("alice", 4, 0)
	want("bob", 0, 4)

	// Only one replica sees the change.
	readOnly.Store("key-of-alice", "wipe")
	rig.Eventually(t, "the change", func() bool {
		rig.Call(t, c.replicas[0].MCP, tokens["alice"], "tools/list", nil).Want(http.StatusOK)
		return strings.Contains(command(t, c.Usher, "server", "changes", "search"), "now read-only")
	})
	want("alice", 0, 0)

	command(t, c.Usher, "server", "accept", "search")
	rig.Eventually(t, "the acceptance", func() bool { return runs("alice", "wipe") == 4 })
	want("alice", 0, 4)
	want("bob", 0, 4)
}
