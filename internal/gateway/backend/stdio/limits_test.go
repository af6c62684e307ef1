package stdio

import (
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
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
	eventually(t, "the idle process to end", func() bool { return g.processes() < 2 })
	g.post("b", idle, request("ping", "")).want(404)
	g.post("a", listening, request("ping", "")).want(200)
	stream.hangUp()
	eventually(t, "the other process to end", func() bool { return g.processes() == 0 })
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

func TestWhatAProcessInherits(t *testing.T) {
	for _, c := range []struct {
		name, value       string
		plain, sandboxed  bool
		isNamedAsWithheld bool
	}{
		{"DOCKER_HOST", "unix:///run/user/1000/docker.sock", true, false, false},
		{"DOCKER_HOST", "ssh://deploy@host.example", true, false, false},
		{"CONTAINER_HOST", "ssh://deploy:hush@host.example", false, false, true},
		{"XDG_RUNTIME_DIR", "/run/user/1000", true, false, false},
		{"npm_config_cache", "/var/cache/npm", true, false, false},
		{"npm_config_registry", "https://packages.example/npm/", true, true, false},
		{"UV_INDEX_URL", "https://hush@packages.example/simple", false, false, true},
		{"PIP_INDEX_URL", "https://packages.example/simple?token=hush", false, false, true},
		{"PIP_CERT", "/etc/corp.pem", true, true, false},
		{"DOCKER_AUTH_CONFIG", "hush", false, false, false},
		{"NPM_TOKEN", "hush", false, false, false},
		{"SSH_AUTH_SOCK", "/tmp/agent", false, false, false},
		{"USHER_MASTER_KEY", "hush", false, false, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Setenv(c.name, c.value)
			entry := c.name + "=" + c.value
			env, withheld := Config{}.environment()
			if slices.Contains(env, entry) != c.plain || slices.Contains(withheld, c.name) != c.isNamedAsWithheld {
				t.Errorf("without a sandbox: inherited is not %v, or withheld is %v", c.plain, withheld)
			}
			env, _ = Config{Confine: func(*exec.Cmd, resource.Owner) (func(), error) { return nil, nil }}.environment()
			if slices.Contains(env, entry) != c.sandboxed {
				t.Errorf("in a sandbox: inherited is not %v", c.sandboxed)
			}
		})
	}
}

func TestWorkingFolderThatHasGone(t *testing.T) {
	c := configFor("script")
	c.Dir = filepath.Join(t.TempDir(), "gone")
	g := start(t, c)
	g.post("a", "", initialize).want(200, "could not be started")
	g.awaitLog("cwd: ")
}

func TestCommandThatCannotStart(t *testing.T) {
	g := start(t, Config{Command: []string{filepath.Join(t.TempDir(), "absent")}})
	e := g.post("a", "", initialize)
	if e.want(200, `"id":"first"`, "could not be started; see"); e.header.Get(mcpwire.HeaderSession) != "" {
		t.Error("a failed handshake has a session")
	}
	g.awaitLog("absent")
}

func TestAMessageThatIsTooLargeFailsOnlyItsCall(t *testing.T) {
	var limit atomic.Int64
	c := configFor("script")
	c.MaxRequestSize = func() int { return int(limit.Load()) }
	g := start(t, c)
	session, pid := g.open("a")
	g.post("a", session, request("huge", "")).want(200, `"id":7,"error"`, "16MiB", "gateway.max_request_size")
	g.post("a", session, request("ask hugely", "")).want(200, `"id":7,"result"`, "larger than 16MiB")
	g.post("a", session, request("ping", "")).want(200, `"pid":`+pid)

	limit.Store(maxMessage + 1<<10)
	if got := g.post("a", session, request("huge", "")).want(200); len(got) < maxMessage {
		t.Errorf("under a higher limit: %s", got)
	}
}

func TestStalledPeersBlockNobody(t *testing.T) {
	g := start(t, configFor("script"))
	g.post("a", "", request("hold", `"tag":1,`)) // never read
	g.post("a", "", request("ping", "")).want(200, "pid")

	deaf, _ := g.open("b")
	g.post("b", deaf, notification("deafen", "")).want(202)
	g.mu.Lock()
	input := g.children[address{owner: resource.Owner{User: "b"}, session: deaf}].input
	g.mu.Unlock()
	filler := make([]byte, maxQueued)
	eventually(t, "a full input", func() bool {
		input.push(filler)
		return g.post("b", deaf, notification("announce", "")).status == 503 && !input.push(filler)
	})
	g.post("a", "", request("ping", "")).want(200, "pid")
}
