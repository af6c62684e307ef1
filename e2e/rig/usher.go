package rig

import (
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

// The first user, and the password of every user that the rig creates.
const (
	Admin    = "admin"
	Password = "correct-horse-battery-staple"
)

// Options says how to run usher serve. With no server in YAML or Args it serves --demo.
type Options struct {
	YAML     string   // the text of usher.yaml; empty means no file
	Args     []string // follow the rig's own flags
	Env      []string // NAME=value, for operator commands too
	Database string   // --database; empty means SQLite
	Wrapper  []string // a command that is given that of usher serve as its last arguments, and becomes it
}

// Usher is one installation: an address, a data folder and at most one process.
type Usher struct {
	Options // read at each start

	URL  string // where it listens, which is the issuer unless Options name another
	MCP  string // URL + "/mcp"
	Data string

	t      testing.TB
	dir    string
	config string // the file that the process reads
	cmd    *exec.Cmd
	exited chan struct{}
}

// Start runs usher serve until the test ends, and returns once it is healthy.
func Start(t testing.TB, o Options) *Usher {
	t.Helper()
	u := New(t, o)
	u.Restart()
	return u
}

// New is Start without the process, for Options that depend on URL. Call Restart next.
func New(t testing.TB, o Options) *Usher {
	t.Helper()
	Binary(t)
	u := &Usher{Options: o, URL: "http://" + FreeAddr(t), t: t, dir: t.TempDir()}
	u.MCP, u.Data = u.URL+"/mcp", filepath.Join(u.dir, "data")
	t.Cleanup(func() {
		u.saveCoverage()
		u.Kill()
		log := u.Log()
		if strings.Contains(log, "WARNING: DATA RACE") || strings.Contains(log, "http: panic serving") {
			t.Error("usher raced or panicked")
		}
		if t.Failed() {
			t.Logf("the end of usher's log:\n%s", log[max(0, len(log)-4000):])
		}
	})
	return u
}

// Restart stops the process, if there is one, and starts another on the same address and data.
func (u *Usher) Restart() {
	u.t.Helper()
	if !u.TryRestart() {
		u.t.Fatalf("usher exited at start-up with %d", u.Wait())
	}
}

// TryRestart is Restart, but reports false if the new process exits instead of serving.
func (u *Usher) TryRestart() (serving bool) {
	u.t.Helper()
	u.Stop()
	args := slices.Concat([]string{"serve", "--listen", strings.TrimPrefix(u.URL, "http://")}, u.flags(), u.Args)
	if !u.namesServer() {
		args = append(args, "--demo")
	}
	line := slices.Concat(u.Wrapper, []string{Binary(u.t)}, args)
	cmd, exited := exec.Command(line[0], line[1:]...), make(chan struct{})
	cmd.Dir, cmd.Env = u.dir, environ(append([]string{"USHER_ADMIN_PASSWORD=" + Password}, u.Env...))
	// Files rather than pipes: what was logged before a reply can be read after it.
	stdout, stderr := u.appendTo("stdout"), u.appendTo("stderr")
	defer func() { _, _ = stdout.Close(), stderr.Close() }()
	cmd.Stdout, cmd.Stderr = stdout, stderr
	check(u.t, cmd.Start())
	u.cmd, u.exited, u.config = cmd, exited, ""
	if i := slices.Index(args, "--config"); i >= 0 {
		u.config = args[i+1]
	}
	go func() { _ = cmd.Wait(); close(exited) }()

	probe := &http.Client{Transport: transport(""), Timeout: 5 * time.Second}
	Eventually(u.t, "/healthz", func() bool {
		if res, err := probe.Get(u.URL + "/healthz"); err == nil {
			_ = res.Body.Close()
			serving = res.StatusCode == http.StatusOK
		}
		return serving || !u.running()
	})
	return serving
}

var serversKey = regexp.MustCompile(`(?m)^servers:`)

func (u *Usher) namesServer() bool {
	for i, a := range u.Args {
		if a == "--demo" || a == "--" || strings.HasPrefix(a, "http") && (i == 0 || u.Args[i-1] != "--url") {
			return true
		}
	}
	return serversKey.MatchString(u.YAML)
}

// flags are those that serve shares with the operator commands.
func (u *Usher) flags() []string {
	flags := []string{"--data", u.Data}
	if u.Database != "" {
		flags = append(flags, "--database", u.Database)
	}
	if u.YAML != "" {
		// A file each time, because commands may run at once.
		f, err := os.CreateTemp(u.dir, "usher-*.yaml")
		check(u.t, err)
		_, err = f.WriteString(u.YAML)
		check(u.t, err)
		check(u.t, f.Close())
		flags = append(flags, "--config", f.Name())
	}
	return flags
}

func (u *Usher) appendTo(name string) *os.File {
	f, err := os.OpenFile(filepath.Join(u.dir, name), os.O_APPEND|os.O_CREATE|os.O_WRONLY, 0o600)
	check(u.t, err)
	return f
}

func (u *Usher) running() bool {
	select {
	case <-u.exited:
		return false
	default:
		return u.cmd != nil
	}
}

// PID returns the id of the latest process.
func (u *Usher) PID() int { return u.cmd.Process.Pid }

// Signal sends sig to the process.
func (u *Usher) Signal(sig os.Signal) {
	u.t.Helper()
	check(u.t, u.cmd.Process.Signal(sig))
}

// Wait returns the exit code once the process has ended.
func (u *Usher) Wait() int {
	u.t.Helper()
	Eventually(u.t, "usher to exit", func() bool { return !u.running() })
	return u.cmd.ProcessState.ExitCode()
}

// Stop ends the process with SIGTERM, where there is such a thing.
func (u *Usher) Stop() {
	u.t.Helper()
	if u.running() && u.cmd.Process.Signal(syscall.SIGTERM) == nil {
		u.Wait()
	}
	u.Kill()
}

// saveCoverage lets a binary that was built with -cover exit by itself, because a killed process
// writes no counters. It gives up on one that cannot, such as one whose database a test has frozen.
func (u *Usher) saveCoverage() {
	if os.Getenv("GOCOVERDIR") == "" || !u.running() {
		return
	}
	if err := u.cmd.Process.Signal(syscall.SIGTERM); err != nil {
		return
	}
	select {
	case <-u.exited:
	case <-time.After(15 * time.Second): // Usher gives open calls 8 seconds.
	}
}

// Kill ends the process as a crash would.
func (u *Usher) Kill() {
	if u.running() {
		_ = u.cmd.Process.Kill()
		<-u.exited
	}
}

// Run runs an operator command on this installation: u.Run("grant", "list").OK().
func (u *Usher) Run(args ...string) Result {
	u.t.Helper()
	return u.RunInput("", args...)
}

// RunInput is Run with text on standard input.
func (u *Usher) RunInput(stdin string, args ...string) Result {
	u.t.Helper()
	return Exec(u.t, u.Env, stdin, slices.Concat(args, u.flags())...)
}

// AddUser creates a user whose password is Password; flags are those of usher user add.
func (u *Usher) AddUser(name string, flags ...string) {
	u.t.Helper()
	u.RunInput(Password+"\n", slices.Concat([]string{"user", "add", name, "--password-stdin"}, flags)...).OK()
}
