package merging_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestMembersTakeTurnsAtFewOpenRequests(t *testing.T) {
	t.Parallel()
	keeper := startSessionKeeper(t)
	var servers, names, want []string
	for i := range 8 {
		names = append(names, fmt.Sprint("m", i))
		servers = append(servers, fmt.Sprintf("m%d: {backend: %q}", i, keeper.URL))
		want = append(want, fmt.Sprintf("m%d_session", i))
	}
	const settings = "gateway: {max_open_requests: 3}\nservers: {%s, all: {merge: [%s]}}"
	u := rig.Start(t, rig.Options{YAML: fmt.Sprintf(settings, strings.Join(servers, ", "), strings.Join(names, ", "))})
	c := connectPlainly(t, u, tokenForAll(t, u, rig.Admin))
	rig.Eventually(t, "a list", func() bool { return c.send("tools/list", nil).Status == http.StatusOK })
	if tools := c.names("tools"); !slices.Equal(tools, want) {
		t.Errorf("the tools are %v", tools)
	}
	c.end().Want(http.StatusNoContent)
	if n := keeper.openSessions(); n != 0 {
		t.Errorf("%d sessions are open after DELETE", n)
	}
}

func TestAListIsRefusedRatherThanCutShortByTheAccountsLimit(t *testing.T) {
	t.Parallel()
	member := startLister(t, func(*http.Request, string) string { return pageOfOne("tool", "") })
	u := rig.Start(t, rig.Options{YAML: fmt.Sprintf(
		"gateway: {max_open_requests: 2}\nservers: {m: {backend: %q}, all: {merge: [m]}}", member)})
	token := tokenForAll(t, u, rig.Admin)
	c := connectPlainly(t, u, token)
	other := connectPlainly(t, u, token)
	stream := other.get()
	c.send("tools/list", nil).Want(http.StatusTooManyRequests)

	stream.close()
	rig.Eventually(t, "a list", func() bool { return c.send("tools/list", nil).Status == http.StatusOK })
	other.get()
	c.awaitTools("m_tool") // the last good list
}

func TestAbandonedSessionsLeaveAnAccountItsOpenRequests(t *testing.T) {
	t.Parallel()
	const sessions, kept = 36, 32
	var m sseMerge
	m.startServer(t)
	m.startUsher(t, "")
	var clients []*plainClient
	for range sessions {
		c := &plainClient{t: t, endpoint: m.MCP, token: m.token}
		c.handle = rig.Initialize(t, c.endpoint, c.token).Want(http.StatusOK).Header.Get("Mcp-Session-Id")
		wantParts(t, c.callTool("old_echo", rig.JSON{"message": "hi"}), "Echo: hi")
		clients = append(clients, c)
	}
	rig.Eventually(t, "the oldest streams to close", func() bool { return m.streams.Load() == kept })
	wantParts(t, clients[0].callTool("old_echo", rig.JSON{"message": "again"}), "Echo: again")
}

func TestACommandThatDoesNotStartCostsLittleTime(t *testing.T) {
	t.Parallel()
	steady := startLister(t, func(*http.Request, string) string { return pageOfOne("tool", "") })
	u := rig.Start(t, rig.Options{YAML: fmt.Sprintf(`servers:
  dies: {command: [sh, -c, "exit 1"]}
  hangs: {command: [sh, -c, "cat >/dev/null"]}
  steady: {backend: %q}
  all: {merge: [dies, hangs, steady]}
`, steady)})
	token := tokenForAll(t, u, rig.Admin)
	var c *plainClient
	for i, step := range []func(){
		func() { c = connectPlainly(t, u, token) },
		func() { c.names("tools") },
		func() { wantParts(t, c.callTool("dies_tool", nil), "dies") },
	} {
		began := time.Now()
		step()
		if took := time.Since(began); took > 8*time.Second { // 3 seconds, on a busy machine
			t.Errorf("step %d has taken %v", i, took)
		}
	}
	c.awaitTools("steady_tool")
}
