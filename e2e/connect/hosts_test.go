package connect_test

import (
	"encoding/json"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv"
)

// goHost connects the Go SDK's stdio client. Its session must end with a successful exit.
func (p *person) goHost(flags ...string) (session *mcp.ClientSession) {
	p.t.Helper()
	cmd := exec.Command(rig.Binary(p.t), append([]string{"connect", p.usher.MCP}, flags...)...)
	cmd.Env, cmd.Stderr = p.env, p.t.Output()
	p.during(func() (err error) {
		host := mcp.NewClient(&mcp.Implementation{Name: "usher-e2e", Version: "1"}, nil)
		session, err = host.Connect(p.t.Context(),
			&mcp.CommandTransport{Command: cmd, TerminateDuration: rig.Patience}, nil)
		return err
	})
	p.t.Cleanup(func() { check(p.t, session.Close()) })
	return session
}

func (p *person) call(session *mcp.ClientSession, tool string, arguments rig.JSON, want string) {
	p.t.Helper()
	p.during(func() error {
		result, err := session.CallTool(p.t.Context(), &mcp.CallToolParams{Name: tool, Arguments: arguments})
		if got, _ := json.Marshal(result); err == nil && (result.IsError || !strings.Contains(string(got), want)) {
			return fmt.Errorf("%s returned %s, want %q", tool, got, want)
		}
		return err
	})
}

func (p *person) want(session *mcp.ClientSession, revision string, tabs int) {
	p.t.Helper()
	if got := session.InitializeResult().ProtocolVersion; got != revision || p.opened != tabs {
		p.t.Errorf("revision %s after %d sign-ins, want %s after %d", got, p.opened, revision, tabs)
	}
}

func TestGoHostSignsInAndStepsUp(t *testing.T) {
	t.Parallel()
	p := newPerson(t, rig.Start(t, rig.Options{}))
	session := p.goHost("--scope", "echo")
	p.call(session, "echo", rig.JSON{"message": "héllo"}, "héllo")
	p.want(session, "2026-07-28", 1)
	p.call(session, "whoami", nil, rig.Admin)
	p.want(session, "2026-07-28", 2)

	session = p.goHost()
	p.call(session, "whoami", nil, rig.Admin)
	p.want(session, "2026-07-28", 2)
}

func TestGoHostFallsBackToInitializeAndOutlivesItsSession(t *testing.T) {
	t.Parallel()
	node := testenv.Node(t, "node_modules/@modelcontextprotocol/server-everything/dist/index.js")
	u := rig.Start(t, rig.Options{Args: []string{"--", node.Path, node.Dir + "/" + node.Args[1]}})
	p := newPerson(t, u)
	session := p.goHost()
	p.call(session, "echo", rig.JSON{"message": "before"}, "before")
	u.Restart()
	p.call(session, "echo", rig.JSON{"message": "after"}, "after")
	p.want(session, "2025-11-25", 1)
}

func TestTypeScriptHost(t *testing.T) {
	t.Parallel()
	for transport, backend := range map[string]func(testing.TB) string{
		"Streamable HTTP": live.Everything,
		"HTTP+SSE":        func(t testing.TB) string { return live.Start(t, "everything-sse.js").Line() + "/sse" },
	} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			u := rig.Start(t, rig.Options{Args: []string{backend(t)}})
			p := newPerson(t, u)
			host := testenv.Node(t, "host.js", slices.Concat(p.env, []string{"--", rig.Binary(t), "connect", u.MCP})...)
			host.Stderr = t.Output()
			var seen struct {
				Echo, Sampled string
				Errors        []string
			}
			p.during(func() error {
				output, err := host.Output()
				if err != nil {
					return err
				}
				return json.Unmarshal(output, &seen)
			})
			if seen.Echo != "Echo: héllo\nworld" || !strings.Contains(seen.Sampled, "sampled by the host") ||
				len(seen.Errors) > 0 || p.opened != 1 {
				t.Errorf("after %d sign-ins the host saw %+v", p.opened, seen)
			}
		})
	}
}
