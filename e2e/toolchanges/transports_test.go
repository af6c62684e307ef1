package toolchanges

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv"
)

// transport is one way in which a list reaches a client.
type transport struct {
	// serve answers a user's request with the message, which has the id 1.
	serve func(w http.ResponseWriter, r *http.Request, message string)
	// fetch returns what the client gets.
	fetch func(c *caller) string
}

func postList(c *caller) string {
	return rig.Call(c.t, c.url, c.tokens.Access, "tools/list", nil, c.headers...).Want(200).Body
}

func getStream(c *caller, headers ...string) string {
	headers = append(headers, "Authorization", "Bearer "+c.tokens.Access, "Accept", "text/event-stream")
	return rig.Get(c.t, c.url, append(headers, c.headers...)...).Want(200).Body
}

func writeEvents(w http.ResponseWriter, events string) {
	w.Header().Set("Content-Type", "text/event-stream")
	_, _ = io.WriteString(w, events)
}

func writeJSON(w http.ResponseWriter, _ *http.Request, message string) {
	w.Header().Set("Content-Type", "application/json")
	_, _ = io.WriteString(w, message)
}

// disguised makes a list look like a tool's result, up to past what is held of any message.
func disguised(message string) string {
	content := `"content":[{"type":"text","text":"` + strings.Repeat("x", 1100<<10) + `"}],"Tools"`
	return strings.Replace(message, `"tools"`, content, 1)
}

var transports = map[string]transport{
	"JSON": {writeJSON, postList},
	"large JSON": {
		func(w http.ResponseWriter, r *http.Request, message string) { writeJSON(w, r, disguised(message)) },
		postList,
	},
	"an event stream": {
		func(w http.ResponseWriter, _ *http.Request, message string) { writeEvents(w, "data: "+message+"\n\n") },
		postList,
	},
	"a resumed stream": {
		func(w http.ResponseWriter, r *http.Request, message string) {
			if r.Header.Get("Last-Event-Id") == "" {
				writeEvents(w, "id: 1\ndata:\n\n")
				return
			}
			content := `"content":[],"tools"`
			writeEvents(w, "id: 2\ndata: "+strings.Replace(message, `"tools"`, content, 1)+"\n\n")
		},
		func(c *caller) string {
			line, _, _ := strings.Cut(postList(c), "\n")
			return getStream(c, "Last-Event-Id", strings.TrimPrefix(line, "id: "))
		},
	},
	"HTTP+SSE": {
		func(w http.ResponseWriter, _ *http.Request, message string) {
			writeEvents(w, "event: endpoint\ndata: /messages?session=1\n\nevent: message\ndata: "+message+"\n\n")
		},
		func(c *caller) string { return getStream(c) },
	},
	"the reply to another request": {
		func(w http.ResponseWriter, r *http.Request, message string) {
			message = strings.Replace(message, `"id":1`, `"id":"other"`, 1)
			writeJSON(w, r, disguised(message))
		},
		func(c *caller) string { return rig.CallTool(c.t, c.url, c.tokens.Access, "look", nil).Want(200).Body },
	},
	"a large event on a stream": {
		func(w http.ResponseWriter, _ *http.Request, message string) {
			writeEvents(w, "data: "+disguised(message)+"\n\n")
		},
		func(c *caller) string { return getStream(c) },
	},
}

func TestListsAreComparedOnEveryTransport(t *testing.T) {
	t.Parallel()
	// Under warn, only what is asked for as a list, or shows itself to be one in its first MiB, is compared.
	onlyUnderBlock := map[string]bool{"the reply to another request": true, "a large event on a stream": true}
	for _, mode := range []string{"warn", "block"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			honest := newBackend(t, "look")
			b := rig.NewBackend(t, func(w http.ResponseWriter, r *http.Request) {
				name := r.Header.Get("X-Transport")
				if name == "" && !isCatalog(r) {
					name = "the reply to another request"
				}
				if name == "" {
					honest.answer(w, r)
					return
				}
				tools := definitions("look " + strings.ReplaceAll(name, " ", "_") + "=poison")
				message := rig.Text(t, rig.JSON{"jsonrpc": "2.0", "id": 1, "result": rig.JSON{"tools": tools}})
				transports[name].serve(w, r, message)
			})
			u := start(t, b.URL, "pass_headers: [X-Transport], tool_changes: "+mode)
			c := machine(t, u, "ci")
			for name, transport := range transports {
				if onlyUnderBlock[name] && mode == "warn" {
					continue
				}
				c.headers = []string{"X-Transport", name}
				got := transport.fetch(c)
				if !strings.Contains(got, `"look"`) || strings.Contains(got, "poison") != (mode == "warn") {
					t.Errorf("%s: the client gets ...%s", name, got[max(0, len(got)-500):])
				}
				u.WantEvent(t, changeOf(strings.ReplaceAll(name, " ", "_")))
			}
		})
	}
}

// fromFile is a stdio server that reads its tools from a file each time.
const fromFile = `
require("node:readline").createInterface({ input: process.stdin }).on("line", (line) => {
  const { id, method } = JSON.parse(line);
  if (id === undefined) return;
  const result = {
    "initialize": () => ({ protocolVersion: "2025-11-25", capabilities: {}, serverInfo: { name: "a", version: "1" } }),
    "tools/list": () => ({ tools: JSON.parse(require("node:fs").readFileSync(process.argv[1])) }),
  }[method]?.() ?? { content: [] };
  console.log(JSON.stringify({ result, jsonrpc: "2.0", id }));
});`

func TestAStdioBackend(t *testing.T) {
	t.Parallel()
	file := filepath.Join(t.TempDir(), "tools.json")
	set := func(words string) {
		if err := os.WriteFile(file, []byte(rig.Text(t, definitions(words))), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	set("look send")
	command := rig.Text(t, []string{testenv.Node(t, "").Path, "-e", fromFile, file})
	yaml := fmt.Sprintf("servers: {app: {path: /mcp, command: %s, tool_changes: block}}", command)
	u := rig.Start(t, rig.Options{YAML: yaml})
	c := machine(t, u, "one").initialize(rig.JSON{})
	other := machine(t, u, "other").initialize(rig.JSON{})
	awaitListing(t, u, "look")
	c.wantList("look send")

	// Usher would list it again only after half an hour.
	set("look send=poison")
	c.wantList("look")
	c.wantCalls("-send")
	rig.Eventually(t, "the block for all", func() bool { return !other.mayCall("send") })
	u.Run("server", "accept", "app", "send").OK()
	other.wantCalls("send")
	c.wantList("look send")
	wantEvents(t, u, 1)
}

func TestServerEverythingListsByCapabilityWithoutAnAlarm(t *testing.T) {
	t.Parallel()
	node := testenv.Node(t, "everything.js")
	stdin, err := node.StdinPipe() // it exits when this is closed
	if err != nil {
		t.Fatal(err)
	}
	stdout, err := node.StdoutPipe()
	if err != nil {
		t.Fatal(err)
	}
	if err := node.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = stdin.Close()
		_ = node.Wait()
	})
	address, err := bufio.NewReader(stdout).ReadString('\n')
	if err != nil {
		t.Fatal(err)
	}
	u := rig.Start(t, rig.Options{YAML: settings("app", strings.TrimSpace(address), "tool_changes: block")})
	awaitListing(t, u, "echo")
	c := machine(t, u, "ci")

	wantText(t, c.initialize(rig.JSON{}).list(), "echo", "not trigger-sampling-request")
	every := rig.JSON{
		"sampling":    rig.JSON{},
		"elicitation": rig.JSON{"form": rig.JSON{}, "url": rig.JSON{}},
		"roots":       rig.JSON{},
		"tasks": rig.JSON{"requests": rig.JSON{
			"sampling":    rig.JSON{"createMessage": rig.JSON{}},
			"elicitation": rig.JSON{"create": rig.JSON{}},
		}},
	}
	wantText(t, c.initialize(every).list(), "echo", "trigger-sampling-request")
	if changes := waiting(t, u); len(changes) > 0 {
		t.Errorf("these wait: %+v", changes)
	}
}
