// Package login_test tries usher login, token and logout, and the client package, against real servers.
package login_test

import (
	"encoding/json"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

// home is one person's machine. Its $BROWSER only notes the address, for the test to visit.
type home struct {
	t           *testing.T
	dir, file   string
	env         []string
	tabsVisited int
}

func newHome(t *testing.T) *home {
	if runtime.GOOS == "windows" {
		t.Skip("the browser is a shell script")
	}
	dir := t.TempDir()
	script := filepath.Join(dir, "browser")
	check(t, os.WriteFile(script, []byte(`printf '%s\n' "$1$USHER_CLIENT_SECRET" >> "$0.tabs"`), 0o600))
	return &home{
		t:    t,
		dir:  dir,
		file: filepath.Join(dir, "usher", "credentials.json"),
		env:  []string{"USHER_HOME=" + filepath.Join(dir, "usher"), "BROWSER=sh " + script},
	}
}

func (h *home) run(args ...string) rig.Result {
	h.t.Helper()
	return rig.Exec(h.t, h.env, "", args...)
}

func (h *home) fails(want string, args ...string) {
	h.t.Helper()
	if r := h.run(args...); r.Code != 1 || r.Stdout != "" || !strings.Contains(r.Stderr, want) {
		h.t.Fatalf("usher %q gave %d, want a failure with %q:\n%s%s", args, r.Code, want, r.Stdout, r.Stderr)
	}
}

func (h *home) token(args ...string) string {
	h.t.Helper()
	return strings.TrimSuffix(h.run(append([]string{"token"}, args...)...).OK(), "\n")
}

func read(path string) string {
	data, _ := os.ReadFile(path) // it may not be there yet
	return string(data)
}

func (h *home) tabs() []string { return strings.Fields(read(filepath.Join(h.dir, "browser.tabs"))) }

func (h *home) nextTab() string {
	h.t.Helper()
	rig.Eventually(h.t, "a browser tab", func() bool { return len(h.tabs()) > h.tabsVisited })
	h.tabsVisited++
	return h.tabs()[h.tabsVisited-1]
}

// arrive follows the redirect with which p ends, as the browser would.
func arrive(t *testing.T, p *rig.Page) { rig.Get(t, p.Want(303).Header.Get("Location")).Want(200) }

func (h *home) login(u *rig.Usher, flags ...string) (output string) {
	h.t.Helper()
	p := h.start(rig.Binary(h.t), append([]string{"login", u.MCP}, flags...)...)
	arrive(h.t, u.Browser(h.t).Approve(h.nextTab(), rig.Admin))
	return p.wait(0)
}

// age makes the stored access tokens look expired.
func (h *home) age() {
	var file rig.JSON
	check(h.t, json.Unmarshal([]byte(read(h.file)), &file))
	for _, server := range file["servers"].(rig.JSON) {
		for _, login := range server.(rig.JSON)["logins"].(rig.JSON) {
			login.(rig.JSON)["expiry"] = login.(rig.JSON)["issued_at"]
		}
	}
	check(h.t, os.WriteFile(h.file, []byte(rig.Text(h.t, file)), 0o600))
}

// process is a command that is running. Its standard input stays open.
type process struct {
	*exec.Cmd
	t      *testing.T
	stdin  io.Writer
	log    string
	exited chan struct{}
}

func (h *home) start(program string, args ...string) *process {
	log, err := os.CreateTemp(h.dir, "output")
	check(h.t, err)
	defer func() { _ = log.Close() }()
	p := &process{
		Cmd:    exec.CommandContext(h.t.Context(), program, args...),
		t:      h.t,
		log:    log.Name(),
		exited: make(chan struct{}),
	}
	p.Env, p.Stdout, p.Stderr = append([]string{"PATH=" + os.Getenv("PATH")}, h.env...), log, log
	p.stdin, err = p.StdinPipe()
	check(h.t, err)
	check(h.t, p.Start())
	go func() { _ = p.Wait(); close(p.exited) }()
	h.t.Cleanup(func() {
		if <-p.exited; h.t.Failed() {
			h.t.Logf("%q wrote:\n%s", args, read(p.log))
		}
	})
	return p
}

func (p *process) await(text string) {
	p.t.Helper()
	rig.Eventually(p.t, text, func() bool { return strings.Contains(read(p.log), text) })
}

func (p *process) enter(line string) {
	_, err := io.WriteString(p.stdin, line+"\n")
	check(p.t, err)
}

func (p *process) wait(code int) (output string) {
	p.t.Helper()
	rig.Eventually(p.t, "the command to end", func() bool {
		select {
		case <-p.exited:
			return true
		default:
			return false
		}
	})
	if got := p.ProcessState.ExitCode(); got != code {
		p.t.Fatalf("the command exited with %d, want %d", got, code)
	}
	return read(p.log)
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("no %q in %s", part, text)
		}
	}
}
