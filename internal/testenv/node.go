package testenv

import (
	"os/exec"
	"path/filepath"
	"testing"
	"time"
)

// Node returns a command, not yet started, that runs script with the Node.js
// that e2e/js/package.json pins. The script's path is relative to e2e/js, which
// is also its working directory. The process is killed when the test ends.
func Node(t testing.TB, script string, args ...string) *exec.Cmd {
	t.Helper()
	dir := filepath.Join(Root(t), "e2e", "js")
	node, err := exec.LookPath(filepath.Join(dir, "node_modules", "node", "bin", "node"))
	if err != nil {
		Skip(t, "the npm packages of e2e/js")
	}
	cmd := exec.CommandContext(t.Context(), node, append([]string{filepath.FromSlash(script)}, args...)...)
	cmd.Dir = dir
	cmd.WaitDelay = 5 * time.Second // a grandchild may hold the output pipes open
	return cmd
}
