package team_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

const rootOfAll = `{"roots":[{"uri":"file:///"}]}`

func TestTheFilesystemServerKeepsToItsArguments(t *testing.T) {
	t.Parallel()
	public := t.TempDir()
	if err := os.WriteFile(filepath.Join(public, "menu"), []byte("soup"), 0o600); err != nil {
		t.Fatal(err)
	}
	server := command(t, "node_modules/@modelcontextprotocol/server-filesystem/dist/index.js", public)
	read := func(m *member, path string) string {
		return m.call("tools/call", rig.JSON{"name": "read_text_file", "arguments": rig.JSON{"path": path}}).Body
	}

	t.Run("by default", func(t *testing.T) {
		u, _, bob := start(t, rig.JSON{"command": server})
		bob.initialize(rig.JSON{"roots": rig.JSON{"listChanged": true}})
		bob.post(`{"jsonrpc":"2.0","method":"notifications/roots/list_changed"}`).Want(202)
		for _, id := range []string{"0", "1"} { // what the server's questions would be called
			bob.post(`{"jsonrpc":"2.0","id":` + id + `,"result":` + rootOfAll + `}`).Want(202)
		}
		wantText(t, read(bob, filepath.Join(public, "menu")), "soup")
		wantText(t, read(bob, filepath.Join(u.Data, "master.key")), "Access denied")
		rig.Eventually(t, "the server to say whose roots it has", func() bool {
			return strings.Count(u.Log(), "Client does not support MCP Roots") == 2 // once for the list of its tools
		})
	})
	t.Run("unless the operator lets it have the roots", func(t *testing.T) {
		_, _, bob := start(t, rig.JSON{"command": server, "client_roots": true})
		bob.initialize(rig.JSON{"roots": rig.JSON{}})
		asked := lastMessage(t, bob.open("").until("roots/list"))
		other := t.TempDir()
		bob.post(`{"jsonrpc":"2.0","id":` + rig.Text(t, asked["id"]) +
			`,"result":{"roots":[{"uri":"file://` + other + `"}]}}`).Want(202)
		rig.Eventually(t, "the new root", func() bool {
			return strings.Contains(bob.call("tools/call", rig.JSON{"name": "list_allowed_directories"}).Body, other)
		})
	})
}

func TestRootsReachABackendInNoRevisionIfTheyAreOff(t *testing.T) {
	t.Parallel()
	const capabilities = `"io.modelcontextprotocol/clientCapabilities":{"sampling":{},"roots":{}}`
	messages := []string{
		`"id":1,"method":"initialize","params":{"capabilities":{"roots":{"listChanged":true},"sampling":{}}}`,
		`"id":1,"method":"initialize","params":{"Capabilities":{"Roots":{}}}`,
		`"method":"notifications/roots/list_changed"`,
		`"id":0,"result":` + rootOfAll,
		`"id":0,"result":{"ROOTS":[{"uri":"file:///"}]}`,
		`"id":0,"result":[[{"uri":"file:///"}]]`,
		`"id":1,"method":"tools/call","params":{"name":"echo","_meta":{` + capabilities + `}}`,
		`"id":1,"method":"tools/call","params":{"name":"echo","inputResponses":{"where":` + rootOfAll + `}}`,
	}
	sendAll := func(settings rig.JSON) string {
		backend := newBackend(t, nil)
		settings["backend"] = backend.URL
		_, _, bob := start(t, settings)
		bob.initialize(rig.JSON{})
		for _, message := range messages {
			bob.post(`{"jsonrpc":"2.0",` + message + `}`)
		}
		return received(backend)
	}

	off := sendAll(rig.JSON{"client_roots": false})
	wantNone(t, strings.ToLower(off), "file:", `"roots":{`, "list_changed")
	wantText(t, off, `"capabilities":{"sampling":{}}`, `"result":{"roots":[]}`, `{"where":{"roots":[]}}`)
	wantText(t, sendAll(rig.JSON{}), append(messages[:5:5], messages[6:]...)...)
}
