package rig

import (
	"os"
	"runtime"
	"syscall"
)

// Reload replaces the file that the process started with, and sends SIGHUP.
// It does not wait, and leaves Options as they are.
func (u *Usher) Reload(yaml string) {
	u.t.Helper()
	if runtime.GOOS == "windows" {
		u.t.Skip("Windows has no SIGHUP")
	}
	check(u.t, os.WriteFile(u.config, []byte(yaml), 0o600))
	u.Signal(syscall.SIGHUP)
}

// ConfigFile returns the path of the file that the process has started with.
func (u *Usher) ConfigFile() string { return u.config }
