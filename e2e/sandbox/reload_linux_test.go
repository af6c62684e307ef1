package sandbox

import (
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestASandboxStartsWhileANewURLWaitsForARestart(t *testing.T) {
	begin(t)
	servers := "servers:\n" + probeServer(t, "a", "sandbox: {}")
	u := rig.Start(t, rig.Options{YAML: servers})

	u.Reload("url: https://mcp.example\n" + servers)
	rig.Eventually(t, "the reload", func() bool { return strings.Contains(u.Log(), `"reloaded"`) })
	contains(t, u.Log(), `"this setting changes only at a restart","setting":"url"`)
	connect(t, u, rig.Admin, "a").cannot("read", u.Data+"/master.key")
}
