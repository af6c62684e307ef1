package stdio

import (
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/resource"
)

func TestProcessCap(t *testing.T) {
	c := configFor("script")
	c.MaxProcesses = 2
	g := start(t, c)
	hold := request("hold", `"tag":1,`)
	a, _ := g.open("a")
	held := g.post("a", a, hold)
	held.want(200)
	g.post("a", "", initialize).want(503) // the free slot is for somebody else
	b, _ := g.open("b")
	g.do("GET", "b", b, "")
	held.hangUp()

	third, _ := g.open("c")
	g.post("b", b, request("ping", "")).want(404)
	g.post("a", a, hold).want(200)
	g.post("c", third, hold).want(200)
	full := g.post("d", "", initialize)
	if full.want(503, `"id":"first"`, `"error"`); full.header.Get("Retry-After") == "" {
		t.Error("no Retry-After")
	}
	g.Close()
	g.post("d", "", initialize).want(503)
}

func TestIdleTimeoutSparesOpenStream(t *testing.T) {
	c := configFor("script")
	c.IdleTimeout = time.Second
	g := start(t, c)
	listening, _ := g.open("a")
	stream := g.do("GET", "a", listening, "")
	idle, _ := g.open("b")
	eventually(t, "the idle process to end", func() bool { return len(g.slots) < 2 })
	g.post("b", idle, request("ping", "")).want(404)
	g.post("a", listening, request("ping", "")).want(200)
	stream.hangUp()
	eventually(t, "the other process to end", func() bool { return len(g.slots) == 0 })
}

func TestEnvironment(t *testing.T) {
	t.Setenv("USHER_SECRET", "hidden")
	t.Setenv("DATABASE_URL", "hidden")
	t.Setenv("no_proxy", "shown")
	env := start(t, configFor("script")).post("a", "", request("env", "")).
		want(200, "no_proxy=shown", "STDIO_ROLE=script")
	if strings.Contains(string(env), "=hidden") {
		t.Error("the child got a secret")
	}
}

func TestCommandThatCannotStart(t *testing.T) {
	g := start(t, Config{Command: []string{filepath.Join(t.TempDir(), "absent")}})
	e := g.post("a", "", initialize)
	if e.want(200, `"id":"first"`, "could not be started"); e.header.Get(mcpwire.HeaderSession) != "" {
		t.Error("a failed handshake has a session")
	}
	g.awaitLog("absent")
}

func TestOversizedOutput(t *testing.T) {
	if got := start(t, configFor("script")).post("a", "", request("huge", "")).
		want(200); !strings.Contains(string(got), "16 MiB") {
		t.Errorf("got %.200s", got)
	}
}

func TestStalledPeersBlockNobody(t *testing.T) {
	g := start(t, configFor("script"))
	g.post("a", "", request("hold", `"tag":1,`)) // never read
	g.post("a", "", request("ping", "")).want(200, "pid")

	deaf, _ := g.open("b")
	g.post("b", deaf, notification("deafen", "")).want(202)
	g.mu.Lock()
	input := g.children[address{resource.Owner{User: "b"}, deaf}].input
	g.mu.Unlock()
	filler := make([]byte, maxQueued)
	eventually(t, "a full input", func() bool {
		input.push(filler)
		return g.post("b", deaf, notification("announce", "")).status == 503 && !input.push(filler)
	})
	g.post("a", "", request("ping", "")).want(200, "pid")
}
