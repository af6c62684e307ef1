package clients_test

import (
	"crypto/rand"
	"encoding/json"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv"
	"github.com/usher-mcp/usher/internal/testenv/browser"
)

const twoUsersRules = `servers:
  mcp:
    allow:
      - who: ["user:admin"]
        tools: ["*"]
      - who: ["group:guests"]
        tools: ["echo", "toggle-*-logging"]
`

// twoUsers serves what args name, and checks that each user gets the tools of their own rule.
func twoUsers(t *testing.T, args ...string) (u *rig.Usher, admin, guest live.Client) {
	u = rig.Start(t, rig.Options{YAML: twoUsersRules, Args: args})
	u.YAML = "" // the command below needs only the data folder
	u.AddUser("guest", "--group", "guests")
	admin = live.TypeScript(t, u.MCP, live.As(browser.New(t), rig.Admin))
	guest = live.Go(t, u.MCP, live.As(browser.New(t), "guest"))

	if tools, err := admin.Tools(); !slices.Contains(tools, "get-env") || !slices.Contains(tools, "echo") {
		t.Errorf("admin sees %v, %v", tools, err)
	}
	if tools, err := guest.Tools(); !slices.Equal(tools, []string{"echo", "toggle-simulated-logging"}) {
		t.Errorf("guest sees %v, %v", tools, err)
	}
	before := guest.Tokens()
	if _, err := guest.Call("get-env", nil); err == nil || !strings.Contains(err.Error(), "get-env") {
		t.Errorf("guest's call of a hidden tool: %v, want an error that names it", err)
	}
	wantEcho(t, guest, "still connected")
	if guest.Tokens().Access != before.Access {
		t.Error("a forbidden tool made the client fetch another token")
	}
	return u, admin, guest
}

func TestTwoUsersSeeDifferentToolsOverHTTP(t *testing.T) {
	t.Parallel()
	twoUsers(t, live.Everything(t))
}

func TestTwoUsersSeeDifferentToolsOverStdio(t *testing.T) {
	t.Parallel()
	title := rand.Text() // finds this test's processes
	u, admin, guest := twoUsers(t, stdioEverything(t, "--title="+title)...)

	// Over stdio the server has one such switch, so in a shared process the second call would stop it.
	for _, client := range []live.Client{admin, guest} {
		if text, err := client.Call("toggle-simulated-logging", nil); !strings.HasPrefix(text, "Started") {
			t.Errorf("a user's first toggle: %q, %v", text, err)
		}
	}

	text, err := admin.Call("get-env", nil)
	var env map[string]string
	if err != nil || json.Unmarshal([]byte(text), &env) != nil || env["PATH"] == "" {
		t.Fatalf("get-env gave no environment with PATH: %v", err)
	}
	for name, value := range env {
		if strings.HasPrefix(name, "USHER_") || strings.Contains(value, rig.Password) {
			t.Errorf("the server got %s", name)
		}
	}

	if runtime.GOOS != "linux" {
		return // the rest reads /proc
	}
	if running := processes(title); len(running) < 2 {
		t.Fatalf("two users have the processes %v", running)
	}
	u.Stop() // the logging timers would keep both alive past the end of their input
	if code, left := u.Wait(), processes(title); code != 0 || len(left) > 0 {
		t.Errorf("Usher exited with %d and left %v", code, left)
	}
}

// stdioEverything returns the arguments with which usher serve starts server-everything.
func stdioEverything(t *testing.T, nodeFlags ...string) []string {
	node := testenv.Node(t, "node_modules/@modelcontextprotocol/server-everything/dist/index.js")
	return slices.Concat([]string{"--", node.Path}, nodeFlags, []string{filepath.Join(node.Dir, node.Args[1]), "stdio"})
}

// processes finds those whose command line starts with title.
func processes(title string) (found []string) {
	files, _ := filepath.Glob("/proc/[0-9]*/cmdline")
	for _, file := range files {
		if line, err := os.ReadFile(file); err == nil && strings.HasPrefix(string(line), title) {
			found = append(found, filepath.Dir(file))
		}
	}
	return found
}
