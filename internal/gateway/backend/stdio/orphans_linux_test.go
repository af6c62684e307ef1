package stdio

import (
	"bufio"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

func awaitGone(t *testing.T, handshake []byte) {
	t.Helper()
	for _, name := range []string{"pid", "grandchild"} {
		pid := string(mcpwire.Member(handshake, "result", name))
		if pid == "" || pid == "0" {
			t.Fatalf("no %s in %s", name, handshake)
		}
		eventually(t, "the end of "+name, func() bool {
			stat, err := os.ReadFile("/proc/" + pid + "/stat")
			return err != nil || strings.Contains(string(stat), ") Z ")
		})
	}
}

func TestNoOrphanAfterClose(t *testing.T) {
	t.Parallel()
	g := start(t, configFor("stubborn"))
	handshake := g.post("a", "", initialize).want(200)
	g.Close()
	if _, err := os.Stat("/proc/" + string(mcpwire.Member(handshake, "result", "pid"))); err == nil {
		t.Error("Close returned before the child was gone")
	}
	awaitGone(t, handshake)
}

func TestNoOrphanAfterCrash(t *testing.T) {
	t.Parallel()
	g := start(t, configFor("stubborn"))
	e := g.post("a", "", initialize)
	handshake := e.want(200)
	g.post("a", e.header.Get(mcpwire.HeaderSession), request("crash", "")).want(200, "exit status 3")
	awaitGone(t, handshake)
}

func TestNoOrphanAfterHostIsKilled(t *testing.T) {
	t.Parallel()
	host := exec.CommandContext(t.Context(), os.Args[0])
	host.Env = []string{"STDIO_ROLE=host"}
	out, err := host.StdoutPipe()
	if err == nil {
		err = host.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	handshake, err := bufio.NewReader(out).ReadBytes('\n')
	_ = host.Process.Kill()
	_ = host.Wait()
	if err != nil {
		t.Fatal(err)
	}
	awaitGone(t, handshake)
}
