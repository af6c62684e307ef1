package merging_test

import (
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv/browser"
)

func TestOfficialClientsUseFourRealServersAfterOneSignIn(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	note := filepath.Join(folder, "note.txt")
	if err := os.WriteFile(note, []byte("written by hand"), 0o600); err != nil {
		t.Fatal(err)
	}
	local := newCountedCommand(t, everythingScript, "stdio")
	remote := startKillableEverything(t)
	u := rig.Start(t, rig.Options{YAML: fmt.Sprintf(`servers:
  local: {command: %s}
  remote: {backend: %q}
  files: {command: %s}
  greeter: {backend: %q}
  all: {merge: {local: local, remote: remote, fs: files, go: greeter}}
`, local.YAML, remote.URL, newCountedCommand(t, filesystemScript, folder).YAML, startGreeter(t))})
	endpoint := u.URL + "/all/mcp"

	tab := browser.New(t)
	signIns, consents := 0, 0
	person := func(authorizeURL string) *url.URL {
		if tab.Open(authorizeURL).IsSignIn() {
			signIns++
			tab.SignIn(rig.Admin, rig.Password)
		}
		consents++
		return tab.Allow().URL()
	}
	clients := map[string]live.Client{
		"TypeScript 2025-11-25": live.TypeScript(t, endpoint, person),
		"Go 2025-11-25":         live.GoOn(t, endpoint, "2025-11-25", person),
		"Go 2026-07-28":         live.Go(t, endpoint, person),
	}
	calls := []struct {
		tool      string
		arguments rig.JSON
		want      string
	}{
		{"local_echo", rig.JSON{"message": "over stdio"}, "over stdio"},
		{"remote_echo", rig.JSON{"message": "over HTTP"}, "over HTTP"},
		{"fs_read_text_file", rig.JSON{"path": note}, "written by hand"},
		{"go_greet", rig.JSON{"name": "Ada"}, "Hello, Ada"},
	}
	// useAll wants every member's tools listed, in the order of the file, and each member but down to answer.
	useAll := func(when, down string) {
		t.Helper()
		for name, client := range clients {
			var tools []string
			rig.Eventually(t, "the members' tools "+when, func() bool { // a busy machine may start one late
				tools, _ = client.Tools()
				return slices.Equal(prefixesOf(tools), []string{"local", "remote", "fs", "go"})
			})
			for _, call := range calls {
				if !slices.Contains(tools, call.tool) {
					t.Errorf("%s, %s lists no %s: %v", when, name, call.tool, tools)
				}
				text, err := client.Call(call.tool, call.arguments)
				if down != "" && strings.HasPrefix(call.tool, down) {
					if err == nil || !strings.Contains(err.Error(), down) {
						t.Errorf("%s, %s gets from %s: %q, %v", when, name, call.tool, text, err)
					}
				} else if !strings.Contains(text, call.want) {
					t.Errorf("%s, %s gets from %s: %q, %v", when, name, call.tool, text, err)
				}
			}
		}
	}

	for name, client := range clients {
		if !strings.HasSuffix(name, client.Version()) {
			t.Errorf("%s has agreed on %s", name, client.Version())
		}
		rig.Initialize(t, u.URL+"/remote/mcp", client.Tokens().Access).Want(401)
	}
	useAll("at first", "")
	u.WantEvent(t, rig.Event{Type: "tool_call", Server: u.URL + "/files/mcp", Tool: "read_text_file"})

	remote.Kill()
	for _, process := range local.running() {
		_ = process.Kill() // one that listed the tools may have just ended
	}
	local.awaitRunning(0)
	useAll("after two members were killed", "remote")

	remote.start()
	useAll("after the restart", "")

	if signIns != 1 || consents != len(clients) {
		t.Errorf("the person signed in %d times and consented %d times, want once, and once for each client",
			signIns, consents)
	}
}

// prefixesOf returns the prefix of each run of names that share one.
func prefixesOf(names []string) (prefixes []string) {
	for _, name := range names {
		prefix, _, _ := strings.Cut(name, "_")
		prefixes = append(prefixes, prefix)
	}
	return slices.Compact(prefixes)
}
