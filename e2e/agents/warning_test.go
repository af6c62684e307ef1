package agents

import (
	"fmt"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestABroadWorkloadRuleIsWarnedOfAtStartAndInConfigCheck(t *testing.T) {
	t.Parallel()
	u := rig.Start(t, rig.Options{YAML: fmt.Sprintf(`
servers:
  app: {backend: %[1]q}
workloads:
  broad: {issuer: %[1]q, client: ci, claims: {sub: "repo:*"}}
  narrow: {issuer: %[1]q, client: ci, claims: {sub: "repo:example/app:*"}}
`, rig.NewBackend(t, nil).URL)})
	check := u.Run("config", "check")
	for place, text := range map[string]string{"the log": u.Log(), "config check": check.Stdout + check.Stderr} {
		if !strings.Contains(text, "broad names no owner") || strings.Contains(text, "narrow names no owner") {
			t.Errorf("%s has %s", place, text)
		}
	}
}
