package live

import (
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

// Caller is the part of Client that needs no sign-in of its own.
type Caller interface {
	Tools() ([]string, error)
	Call(tool string, arguments rig.JSON) (string, error)
}

// TypeScriptRooted connects @modelcontextprotocol/sdk with an access token, and has it declare these root URIs.
func TypeScriptRooted(t testing.TB, endpoint, token string, roots ...string) Caller {
	t.Helper()
	c := &typeScript{Script: Start(t, "rooted-client.js", append([]string{endpoint, token}, roots...)...)}
	_, err := c.do(rig.JSON{"op": "connect"})
	check(t, err)
	return c
}
