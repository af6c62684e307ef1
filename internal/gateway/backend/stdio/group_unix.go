//go:build unix

package stdio

import (
	"io"
	"os/exec"
	"syscall"
)

// watchScript kills its process group when its input closes, as it does
// however Usher dies. A parent's death signal would miss the grandchildren.
const watchScript = `trap '' TERM HUP INT; read -r line; kill -s KILL 0`

// group is a process with its descendants.
type group struct {
	id       int
	watcher  *exec.Cmd // leads the group, so that its id is not reused; nil without a shell
	lifeline io.Closer // referenced so that the collector leaves it open
}

func startGroup(cmd *exec.Cmd) (*group, error) {
	g := new(group)
	g.startWatcher()
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pgid: g.id}
	tieToParent(cmd.SysProcAttr)
	if err := cmd.Start(); err != nil {
		if g.watcher != nil {
			g.kill()
		}
		return nil, err
	}
	if g.watcher == nil {
		g.id = cmd.Process.Pid
	}
	return g, nil
}

// startWatcher leaves g without a watcher if the machine has no shell.
func (g *group) startWatcher() {
	watcher := exec.Command("/bin/sh", "-c", watchScript)
	watcher.Env = []string{}
	watcher.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	lifeline, err := watcher.StdinPipe()
	if err != nil {
		return
	}
	if err := watcher.Start(); err != nil {
		return
	}
	g.id = watcher.Process.Pid
	g.watcher = watcher
	g.lifeline = lifeline
}

// Errors below mean that the processes are gone.

func (g *group) terminate() { _ = syscall.Kill(-g.id, syscall.SIGTERM) }

func (g *group) kill() {
	_ = syscall.Kill(-g.id, syscall.SIGKILL)
	if g.watcher != nil {
		_ = g.watcher.Wait()
	}
}
