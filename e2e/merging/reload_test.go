package merging_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestAReloadKeepsTheSessionsOfAMerge(t *testing.T) {
	t.Parallel()
	files := newCountedCommand(t, filesystemScript, t.TempDir())
	const settings = "servers: {files: {command: %s}, %s: {path: /all/mcp, merge: [files], idle_timeout: %s}}"
	u := rig.Start(t, rig.Options{YAML: fmt.Sprintf(settings, files.YAML, "all", "1h")})
	token := tokenForAll(t, u, rig.Admin)
	c := connectPlainly(t, u, token)
	rig.Eventually(t, "Usher's own listing", func() bool { return len(c.names("tools")) > 0 })
	stream := c.get()
	wantParts(t, c.callTool("files_list_allowed_directories", nil), "Allowed")
	started := len(files.started())

	u.Reload(fmt.Sprintf(settings, files.YAML, "team", "1s"))
	rig.Eventually(t, "the new name", func() bool {
		return strings.Contains(rig.Text(t, connectPlainly(t, u, token).result["serverInfo"]), "team")
	})
	wantParts(t, c.callTool("files_list_allowed_directories", nil), "Allowed")
	if n := len(files.started()) - started; n != 0 || stream.hasEnded.Load() {
		t.Errorf("%d processes have started, and the stream has ended: %v", n, stream.hasEnded.Load())
	}
	stream.close()
	files.awaitRunning(0)
}
