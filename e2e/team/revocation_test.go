package team_test

import (
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

// slowWriter is a stdio server that notes its process id at a call, and the cancellations that it gets. It then carries
// on, as a careless server would, even after the end of its input.
const slowWriter = `
const fs = require("node:fs"), dir = process.argv[1];
require("node:readline").createInterface({ input: process.stdin }).on("line", (line) => {
  const { id, method, params } = JSON.parse(line);
  const say = (message) => console.log(JSON.stringify({ jsonrpc: "2.0", ...message }));
  if (method === "tools/call") {
    fs.writeFileSync(dir + "/" + params.name, String(process.pid));
    say({ method: "notifications/message", params: { level: "info", data: "began" } });
    setTimeout(() => {}, 120000);
  } else if (method === "notifications/cancelled") fs.writeFileSync(dir + "/cancelled-" + process.pid, "");
  else if (id !== undefined) say({ id, result: { protocolVersion: "2025-11-25", capabilities: {}, ` +
	`serverInfo: { name: "slow", version: "1" } } });
});`

func TestAProcessEndsWithItsUsersAccess(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	u, alice, bob := start(t, rig.JSON{"command": []string{command(t, "")[0], "-e", slowWriter, dir}})
	begin := func(m *member, name string) (*stream, *os.Process) {
		m.initialize(rig.JSON{})
		call := m.open(`{"jsonrpc":"2.0","id":9,"method":"tools/call","params":{"name":"` + name + `"}}`)
		call.until("began")
		text, _ := os.ReadFile(filepath.Join(dir, name))
		pid, _ := strconv.Atoi(string(text))
		process, err := os.FindProcess(pid)
		if err != nil {
			t.Fatal(err)
		}
		return call, process
	}
	wantEnded := func(process *os.Process) {
		t.Helper()
		rig.Eventually(t, "the process to end", func() bool { return process.Signal(syscall.Signal(0)) != nil })
		if _, err := os.Stat(filepath.Join(dir, "cancelled-"+strconv.Itoa(process.Pid))); err != nil {
			t.Errorf("its call was not cancelled: %v", err)
		}
	}
	_, bystander := begin(alice, "bystander")
	_, waiting := begin(bob, "waiting")
	call, left := begin(bob, "left")
	call.hangUp()
	weather := join(t, u, "alice", "Weather")
	_, revoked := begin(weather, "revoked")

	u.Run("user", "disable", "bob").OK()
	wantEnded(waiting)
	wantEnded(left)
	weather.client.Revoke(weather.tokens.Refresh).Want(200)
	wantEnded(revoked)
	if err := bystander.Signal(syscall.Signal(0)); err != nil {
		t.Errorf("another grant's process: %v", err)
	}
	alice.call("ping", nil).Want(200)
}

func TestACallInABackendsSessionIsCancelledWithItsUsersAccess(t *testing.T) {
	t.Parallel()
	backend := newBackend(t, handlers{"tools/call": func(w http.ResponseWriter, r *http.Request, _ request) {
		send(w)
		<-r.Context().Done()
	}})
	u, _, bob := start(t, rig.JSON{"backend": backend.URL})
	bob.initialize(rig.JSON{})
	bob.open(`{"jsonrpc":"2.0","id":"slow","method":"tools/call","params":{"name":"echo"}}`, "Mcp-Method", "tools/call")
	u.Run("user", "disable", "bob").OK()
	rig.Eventually(t, "the cancellation", func() bool {
		return strings.Contains(received(backend), `"requestId":"slow"`)
	})
	if h := backend.Last(t).Header; h.Get("Mcp-Session-Id") != unsealed(bob.session) || h.Get("Mcp-Method") != "" {
		t.Errorf("it came with %v", h)
	}
}

func TestAStreamEndsWithTheKeyOfItsToken(t *testing.T) {
	t.Parallel()
	for _, format := range []string{"jwt", "opaque"} {
		u, alice, _ := start(t, rig.JSON{"backend": newBackend(t, nil).URL, "token_format": format})
		listening := alice.open("")
		listening.until("list_changed")
		u.Run("keys", "withdraw", "--all").OK()
		if _, err := io.Copy(io.Discard, listening.body); err != nil {
			t.Errorf("with a token that is %s, the stream stayed open: %v", format, err)
		}
	}
}
