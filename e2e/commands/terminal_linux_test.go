package commands

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/usher-mcp/usher/e2e/rig"
)

// newTerminal returns the path of a pseudo-terminal, and a function that returns all that it has shown.
func newTerminal(t *testing.T) (path string, shown func() string) {
	master, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	check(t, err)
	t.Cleanup(func() { _ = master.Close() })
	check(t, unix.IoctlSetPointerInt(int(master.Fd()), unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetInt(int(master.Fd()), unix.TIOCGPTN)
	check(t, err)
	path = fmt.Sprint("/dev/pts/", number)
	held, err := os.OpenFile(path, os.O_RDWR|unix.O_NOCTTY, 0) // reading the master fails once nobody has this open
	check(t, err)
	t.Cleanup(func() { _ = held.Close() })

	screen, err := os.Create(filepath.Join(t.TempDir(), "screen"))
	check(t, err)
	t.Cleanup(func() { _ = screen.Close() })
	go func() { _, _ = io.Copy(screen, master) }()
	return path, func() string {
		text, err := os.ReadFile(screen.Name())
		check(t, err)
		return strings.ReplaceAll(string(text), "\r\n", "\n")
	}
}

func TestTheLogIsTextWhereStandardErrorIsATerminal(t *testing.T) {
	t.Parallel()
	terminal, shown := newTerminal(t)
	u := rig.Start(t, rig.Options{Wrapper: []string{"sh", "-c", `exec "$@" 2>` + terminal, "sh"}})
	token := u.Register(t, nil).Login(nil).Access
	rig.CallTool(t, u.MCP, token, "echo", rig.JSON{"message": "hi"})
	rig.CallTool(t, u.MCP, token, "forged\u202e\u009b2J", rig.JSON{})
	rig.Eventually(t, "the call's line", func() bool { return strings.Contains(shown(), "forged") })
	want(t, shown(), `^\d\d:\d\d:\d\d INFO  listening  address=127`,
		`INFO  audit  event=tool_call user=admin .*tool=echo`)
	wantNo(t, shown(), "^\\{|\u202e|\u009b")
}

func TestTheLogIsJSONWhereOnlyStandardOutputIsATerminal(t *testing.T) {
	t.Parallel()
	terminal, shown := newTerminal(t)
	u := rig.Start(t, rig.Options{Wrapper: []string{"sh", "-c", `exec "$@" >` + terminal, "sh"}})
	rig.Eventually(t, "the banner's address", func() bool { return strings.Contains(shown(), u.URL+"/admin\n") })
	want(t, u.Log(), `"msg":"listening"`)
	wantNo(t, u.Log(), `^[^{]`)
}
