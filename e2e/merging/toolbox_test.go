package merging_test

import (
	"cmp"
	"encoding/json"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/mcpwire"
)

// toolbox is a member without sessions, which runs whatever it is sent and answers "it ran".
// A tool is read-only if its name has "read" in it, and the tool wait runs until it is cut off.
type toolbox struct {
	*rig.Backend

	mu      sync.Mutex
	lists   map[string][]rig.JSON // by the method that asks for each
	waiting int
}

var (
	toolboxPrompts = []string{"greet", "secret"}
	toolboxURIs    = []string{"file:///public/menu", "file:///private/key"}
)

func startToolbox(t testing.TB, tools ...string) *toolbox {
	box := &toolbox{lists: map[string][]rig.JSON{}}
	for _, name := range tools {
		box.define(name, "")
	}
	for _, name := range toolboxPrompts {
		box.add("prompts/list", rig.JSON{"name": name})
	}
	for _, uri := range toolboxURIs {
		box.add("resources/list", rig.JSON{"name": uri, "uri": uri})
	}
	box.Backend = rig.NewBackend(t, box.serve)
	return box
}

// add replaces the item with the same name, if there is one.
func (box *toolbox) add(method string, item rig.JSON) {
	box.mu.Lock()
	defer box.mu.Unlock()
	isSame := func(other rig.JSON) bool { return other["name"] == item["name"] }
	box.lists[method] = append(slices.DeleteFunc(slices.Clone(box.lists[method]), isSame), item)
}

func (box *toolbox) define(tool, description string) {
	box.add("tools/list", rig.JSON{
		"name":        tool,
		"description": description,
		"inputSchema": rig.JSON{"type": "object", "properties": rig.JSON{"path": rig.JSON{"type": "string"}}},
		"annotations": rig.JSON{"readOnlyHint": strings.Contains(tool, "read")},
	})
}

func (box *toolbox) serve(w http.ResponseWriter, r *http.Request) {
	var call struct {
		ID     json.RawMessage
		Method string
		Params struct{ Name string }
	}
	if err := json.NewDecoder(r.Body).Decode(&call); err != nil || call.Method == "server/discover" {
		w.WriteHeader(http.StatusMethodNotAllowed)
		return
	}
	if call.ID == nil {
		w.WriteHeader(http.StatusAccepted)
		return
	}
	result := rig.JSON{"content": []rig.JSON{{"type": "text", "text": "it ran"}}}
	kind, isList := strings.CutSuffix(call.Method, "/list")
	switch {
	case call.Method == "initialize":
		none := rig.JSON{}
		result = rig.JSON{
			"protocolVersion": "2025-11-25",
			"capabilities":    rig.JSON{"tools": none, "prompts": none, "resources": none, "completions": none},
			"serverInfo":      rig.JSON{"name": "toolbox", "version": "1"},
			"instructions":    "The key is [" + r.Header.Get("X-Api-Key") + "].",
		}
	case isList:
		box.mu.Lock()
		result = rig.JSON{kind: box.lists[call.Method]}
		box.mu.Unlock()
	case call.Params.Name == "wait":
		box.countWaiting(+1)
		<-r.Context().Done()
		box.countWaiting(-1)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(rig.JSON{"jsonrpc": "2.0", "id": call.ID, "result": result})
}

// countWaiting adds change to the number of calls of wait that are running, and returns the sum.
func (box *toolbox) countWaiting(change int) int {
	box.mu.Lock()
	defer box.mu.Unlock()
	box.waiting += change
	return box.waiting
}

// requestsWith returns those that it has got with this text in their body.
func (box *toolbox) requestsWith(text string) []rig.Received {
	return slices.DeleteFunc(box.Received(), func(r rig.Received) bool { return !strings.Contains(r.Body, text) })
}

// callModern is rig.Call in 2026-07-28.
func callModern(t testing.TB, endpoint, token, method string, params rig.JSON, headers ...string) *rig.Response {
	t.Helper()
	withMeta := rig.JSON{"_meta": rig.JSON{
		"io.modelcontextprotocol/protocolVersion":    withoutSessions,
		"io.modelcontextprotocol/clientCapabilities": rig.JSON{},
	}}
	maps.Copy(withMeta, params)
	headers = append(headers, "Mcp-Protocol-Version", withoutSessions, "Mcp-Method", method)
	if name, ok := cmp.Or(params["name"], params["uri"]).(string); ok {
		headers = append(headers, "Mcp-Name", mcpwire.EncodeHeader(name))
	}
	return rig.Call(t, endpoint, token, method, withMeta, headers...)
}

// reloadAndWait returns once settings are in force.
func reloadAndWait(t testing.TB, u *rig.Usher, settings string) {
	t.Helper()
	before := len(u.Log())
	u.Reload(settings)
	rig.Eventually(t, "the reload", func() bool {
		since := u.Log()[before:]
		if strings.Contains(since, "reload failed") {
			t.Fatal(since)
		}
		return strings.Contains(since, "reloaded")
	})
}
