package merging_test

import (
	"context"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"
	"golang.org/x/oauth2"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv"
)

// This file has real servers to merge, and connects a real client.

const (
	everythingScript = "node_modules/@modelcontextprotocol/server-everything/dist/index.js"
	filesystemScript = "node_modules/@modelcontextprotocol/server-filesystem/dist/index.js"
)

// countedCommand is a stdio server that notes each of its processes.
type countedCommand struct {
	t    testing.TB
	YAML string // the value of command
	file string
}

func newCountedCommand(t testing.TB, script string, args ...string) *countedCommand {
	node := testenv.Node(t, script)
	file := filepath.Join(t.TempDir(), "processes")
	words := []string{"sh", "-c", `echo $$ >> "$0"; exec "$@"`, file, node.Path, filepath.Join(node.Dir, script)}
	return &countedCommand{t: t, YAML: rig.Text(t, append(words, args...)), file: file}
}

// started returns the ids of all its processes so far.
func (c *countedCommand) started() []string {
	text, _ := os.ReadFile(c.file) // it is not there before the first
	return strings.Fields(string(text))
}

func (c *countedCommand) running() (processes []*os.Process) {
	for _, id := range c.started() {
		pid, _ := strconv.Atoi(id)
		if process, err := os.FindProcess(pid); err == nil && process.Signal(syscall.Signal(0)) == nil {
			processes = append(processes, process)
		}
	}
	return processes
}

func (c *countedCommand) awaitRunning(n int) {
	c.t.Helper()
	rig.Eventually(c.t, strconv.Itoa(n)+" processes", func() bool { return len(c.running()) == n })
}

// killableEverything is server-everything over HTTP, on an address that outlasts it.
type killableEverything struct {
	*live.Script
	URL string

	t    testing.TB
	port string
}

func startKillableEverything(t testing.TB) *killableEverything {
	_, port, _ := net.SplitHostPort(rig.FreeAddr(t))
	e := &killableEverything{t: t, port: port}
	e.start()
	return e
}

func (e *killableEverything) start() {
	e.Script = live.Start(e.t, "everything.js", e.port)
	e.URL = e.Line()
}

// startGreeter serves a Go SDK server with the tool greet. It refuses every revision before 2026-07-28.
func startGreeter(t testing.TB) string {
	type greeting struct {
		Name string `json:"name"`
	}
	server := mcp.NewServer(&mcp.Implementation{Name: "greeter", Version: "1"},
		&mcp.ServerOptions{Instructions: "Greet people by name."})
	mcp.AddTool(server, &mcp.Tool{Name: "greet"},
		func(_ context.Context, _ *mcp.CallToolRequest, in greeting) (*mcp.CallToolResult, any, error) {
			return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: "Hello, " + in.Name}}}, nil, nil
		})
	handler := mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return server },
		&mcp.StreamableHTTPOptions{Stateless: true})
	return rig.NewBackend(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Mcp-Protocol-Version") != "2026-07-28" {
			http.Error(w, "only 2026-07-28", http.StatusBadRequest)
			return
		}
		handler.ServeHTTP(w, r)
	}).URL
}

// connectToAll connects a Go SDK client to the merge all, until the test ends.
func connectToAll(t testing.TB, u *rig.Usher, client *mcp.Client, token, revision string) *mcp.ClientSession {
	t.Helper()
	transport := &mcp.StreamableClientTransport{
		Endpoint:   u.URL + "/all/mcp",
		HTTPClient: oauth2.NewClient(t.Context(), oauth2.StaticTokenSource(&oauth2.Token{AccessToken: token})),
	}
	session, err := client.Connect(t.Context(), transport, &mcp.ClientSessionOptions{ProtocolVersion: revision})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = session.Close() })
	return session
}
