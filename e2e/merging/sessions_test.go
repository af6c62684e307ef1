package merging_test

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv"
)

const wideRateLimit = "rate_limits: {mcp: {rate: 10000, burst: 10000}}\n"

// sessionKeeper is a Go SDK server with sessions. Its tool session answers with the id of the caller's.
type sessionKeeper struct {
	URL string

	mu   sync.Mutex
	open map[string]bool // the sessions of users
}

func startSessionKeeper(t testing.TB) *sessionKeeper {
	k := &sessionKeeper{open: map[string]bool{}}
	server := mcp.NewServer(&mcp.Implementation{Name: "keeper", Version: "1"}, nil)
	server.AddTool(&mcp.Tool{Name: "session", InputSchema: rig.JSON{"type": "object"}},
		func(_ context.Context, r *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
			return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: r.Session.ID()}}}, nil
		})
	handler := mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return server }, nil)
	k.URL = rig.NewBackend(t, func(w http.ResponseWriter, r *http.Request) {
		if id := r.Header.Get("Mcp-Session-Id"); id != "" && r.Header.Get("X-Forwarded-User") != "usher:catalog" {
			k.mu.Lock()
			k.open[id] = r.Method != http.MethodDelete
			k.mu.Unlock()
		}
		handler.ServeHTTP(w, r)
	}).URL
	return k
}

func (k *sessionKeeper) openSessions() (n int) {
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, isOpen := range k.open {
		if isOpen {
			n++
		}
	}
	return n
}

func TestSessionsThatOnlyListStartNoProcess(t *testing.T) {
	t.Parallel()
	everything := newCountedCommand(t, everythingScript, "stdio")
	files := newCountedCommand(t, filesystemScript, t.TempDir())
	u := rig.Start(t, rig.Options{YAML: wideRateLimit + fmt.Sprintf(`servers:
  everything: {command: %s}
  files: {command: %s}
  all: {merge: [everything, files]}
`, everything.YAML, files.YAML)})
	token := tokenForAll(t, u, rig.Admin)
	first := connectPlainly(t, u, token)
	rig.Eventually(t, "Usher's own listings", func() bool {
		return slices.Contains(first.names("tools"), "files_write_file") && len(first.names("prompts")) > 0
	})
	everything.awaitRunning(0)
	files.awaitRunning(0)
	before := len(everything.started()) + len(files.started())

	for range 200 {
		c := connectPlainly(t, u, token)
		if text, _ := c.result["instructions"].(string); !strings.Contains(text, "begin with everything_") {
			t.Fatalf("the instructions are %q", text)
		}
		c.send("logging/setLevel", rig.JSON{"level": "info"}).Want(http.StatusOK)
		c.send("ping", nil).Want(http.StatusOK)
		tools := c.names("tools")
		if !slices.Contains(tools, "everything_echo") || !slices.Contains(tools, "files_write_file") {
			t.Fatalf("the tools are %v", tools)
		}
		if len(c.names("prompts")) == 0 || len(c.names("resources")) == 0 {
			t.Fatal("the prompts or the resources are missing")
		}
		rig.OpenStream(t, c.endpoint, token, "Mcp-Session-Id", c.handle)
	}
	if after := len(everything.started()) + len(files.started()); after != before {
		t.Errorf("listing has started %d processes", after-before)
	}

	first.callTool("everything_echo", rig.JSON{"message": "hi"})
	if len(everything.running()) != 1 || len(files.running()) != 0 {
		t.Errorf("after one call, %d and %d processes run", len(everything.running()), len(files.running()))
	}
}

func TestDeleteAndIdlenessReleaseEveryMember(t *testing.T) {
	t.Parallel()
	for _, way := range []string{"DELETE", "idleness"} {
		t.Run(way, func(t *testing.T) {
			t.Parallel()
			files := newCountedCommand(t, filesystemScript, t.TempDir())
			keeper := startSessionKeeper(t)
			idleTimeout := map[string]string{"DELETE": "1h", "idleness": "1s"}[way]
			u := rig.Start(t, rig.Options{YAML: fmt.Sprintf(`servers:
  files: {command: %s}
  keeper: {backend: %q}
  all: {merge: [files, keeper], idle_timeout: %s}
`, files.YAML, keeper.URL, idleTimeout)})
			c := connectPlainly(t, u, tokenForAll(t, u, rig.Admin))
			if n := keeper.openSessions(); n != 0 {
				t.Errorf("connecting has opened %d sessions", n)
			}
			if reply := c.callTool("files_list_allowed_directories", nil); !strings.Contains(reply, "Allowed") {
				t.Fatalf("the call gets %s", reply)
			}
			before := c.callTool("keeper_session", nil)

			if way == "DELETE" {
				c.end().Want(http.StatusNoContent)
			}
			files.awaitRunning(0)
			rig.Eventually(t, "the member's session to end", func() bool { return keeper.openSessions() == 0 })
			if way == "DELETE" {
				c.send("ping", nil).Want(http.StatusNotFound)
				u.Restart()
				c.send("tools/list", nil).Want(http.StatusNotFound)
			} else if after := c.callTool("keeper_session", nil); after == before || strings.Contains(after, "rror") {
				t.Errorf("after the idle time the call gets %s, and got %s before", after, before)
			}
		})
	}
}

func TestASessionIsItsOwnersAloneAndOutlastsARestart(t *testing.T) {
	t.Parallel()
	keeper := startSessionKeeper(t)
	u := rig.Start(t, rig.Options{YAML: fmt.Sprintf(
		"servers: {keeper: {backend: %q}, all: {merge: [keeper]}}", keeper.URL)})
	u.AddUser("bob")
	own := connectPlainly(t, u, tokenForAll(t, u, rig.Admin))
	before := own.callTool("keeper_session", nil)

	bob := connectPlainly(t, u, tokenForAll(t, u, "bob"))
	if bob.callTool("keeper_session", nil) == before {
		t.Error("two users share the member's session")
	}
	bob.handle = own.handle
	bob.send("tools/list", nil).Want(http.StatusNotFound)
	bob.end().Want(http.StatusNotFound)

	u.Restart()
	if after := own.callTool("keeper_session", nil); after != before {
		t.Errorf("after the restart the call gets %s, and got %s before", after, before)
	}
}

func TestAnyReplicaServesASession(t *testing.T) {
	t.Parallel()
	keeper := startSessionKeeper(t)
	files := newCountedCommand(t, filesystemScript, t.TempDir())
	options := rig.Options{
		Database: testenv.Postgres(t).NewDatabase(t),
		Env:      []string{"USHER_MASTER_KEY=" + base64.StdEncoding.EncodeToString([]byte(rand.Text()+"123456"))},
		YAML: fmt.Sprintf("servers: {keeper: {backend: %q}, files: {command: %s}, all: {merge: [keeper, files]}}",
			keeper.URL, files.YAML),
	}
	one := rig.Start(t, options)
	options.Args = []string{"--url", one.URL}
	other := rig.Start(t, options)
	c := connectPlainly(t, one, tokenForAll(t, one, rig.Admin))

	// Both replicas race to open the member's session, and the loser ends its own.
	replies := make([]string, 8)
	var calls sync.WaitGroup
	for i := range replies {
		calls.Go(func() {
			params := rig.JSON{"name": "keeper_session"}
			call := rig.JSON{"jsonrpc": "2.0", "id": i, "method": "tools/call", "params": params}
			reply := rig.PostJSON(t, c.at([]*rig.Usher{one, other}[i%2]).endpoint, call, "Mcp-Session-Id", c.handle,
				"Authorization", "Bearer "+c.token, "Accept", "application/json, text/event-stream")
			replies[i] = rig.Text(t, reply.RPC()["result"])
		})
	}
	calls.Wait()
	distinct := slices.Compact(replies)
	if len(distinct) != 1 || strings.Contains(distinct[0], "isError") || keeper.openSessions() != 1 {
		t.Errorf("%d sessions are open, and the calls get %q", keeper.openSessions(), distinct)
	}

	c.callTool("files_list_allowed_directories", nil)
	c.at(other).end().Want(http.StatusNoContent)
	c.send("ping", nil).Want(http.StatusNotFound)
	files.awaitRunning(0)
	if n := keeper.openSessions(); n != 0 {
		t.Errorf("%d sessions are open after DELETE", n)
	}
}
