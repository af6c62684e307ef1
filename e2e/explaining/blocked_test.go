package explaining

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestExplainKnowsWhichToolsAreBlocked(t *testing.T) {
	t.Parallel()
	backend := newFiles(t)
	settings := fmt.Sprintf("servers: {files: {backend: %q, path: /mcp, tool_changes: block}}", backend.url)
	u := rig.Start(t, rig.Options{YAML: settings})
	awaitStoredTools(t, u, "files")
	token := u.Register(t, nil).Login(nil).Access
	runs := func(tool string) bool {
		return strings.Contains(rig.CallTool(t, u.MCP, token, tool, nil).Want(http.StatusOK).Body, `"text":"ran"`)
	}
	wantAgreement := func(tool string, want bool) {
		t.Helper()
		got := explain(t, u, rig.Admin, u.MCP, "--tool", tool, "--arguments", "{}")
		if got.Allowed != want || runs(tool) != want {
			t.Errorf("%s: want %v, but the call and explain do not both say so: %+v", tool, want, got)
		}
	}

	backend.add("wipe")
	backend.add("write_file", "path", "force", "notes")
	rig.Eventually(t, "the new tool among the answers", func() bool {
		runs("unlisted") // which has the tools listed
		isWipe := func(a answer) bool { return a.Tool == "wipe" }
		return slices.ContainsFunc(explain(t, u, rig.Admin, "files").Tools, isWipe)
	})
	rig.Eventually(t, "the change", func() bool { return !runs("unlisted") && !runs("write_file") })
	wantAgreement("wipe", false)
	wantAgreement("write_file", false)
	wantAgreement("read_file", true)
	wantText(t, explain(t, u, rig.Admin, "files", "--tool", "wipe").Reason, "tool_changes is block")

	u.Run("server", "accept", "files").OK()
	wantAgreement("wipe", true)
	wantAgreement("write_file", true)
}
