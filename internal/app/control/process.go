package control

import (
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
)

// ThisProcess describes the calling process, which serves cfg.
func ThisProcess(cfg *config.Config, version string) store.Process {
	host, _ := os.Hostname() // it is only shown
	file, err := filepath.Abs(cfg.FileAtReload())
	if err != nil {
		file = cfg.FileAtReload()
	}
	return store.Process{
		ID:        oauth.NewSecret(),
		Version:   version,
		Host:      host,
		PID:       os.Getpid(),
		PIDSpace:  ownPIDSpace(),
		Listen:    cfg.Listen,
		URL:       cfg.URL,
		File:      file,
		StartedAt: time.Now().UTC(),
	}
}

// ownPIDSpace returns what this process shares with exactly those whose ids it can see, or "" if that is unknown.
// On Linux a host's name is not enough, because containers may share it.
var ownPIDSpace = sync.OnceValue(func() string {
	if runtime.GOOS != "linux" {
		host, _ := os.Hostname()
		return host
	}
	boot, bootErr := os.ReadFile("/proc/sys/kernel/random/boot_id")
	namespace, namespaceErr := os.Readlink("/proc/self/ns/pid")
	if bootErr != nil || namespaceErr != nil {
		return ""
	}
	return strings.TrimSpace(string(boot)) + " " + namespace
})

// hasExited reports whether p is known to be gone. Of a process elsewhere, nothing is known.
func hasExited(p store.Process) bool {
	if p.PIDSpace == "" || p.PIDSpace != ownPIDSpace() {
		return false
	}
	process, err := os.FindProcess(p.PID)
	if err != nil { // only Windows looks for it here
		return !errors.Is(err, os.ErrPermission)
	}
	defer func() { _ = process.Release() }()
	return errors.Is(process.Signal(syscall.Signal(0)), os.ErrProcessDone)
}

// replaces reports whether later has started at the address that earlier had.
func replaces(later, earlier store.Process) bool {
	return later.Host == earlier.Host && later.Listen == earlier.Listen && later.StartedAt.After(earlier.StartedAt)
}
