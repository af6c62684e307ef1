// Package rig runs the built usher binary for black-box tests, and plays the
// parties around it: a browser, an OAuth client and a backend.
//
//	func TestMain(m *testing.M) { rig.Main(m) }
//
//	func TestEcho(t *testing.T) {
//		u := rig.Start(t, rig.Options{})
//		tokens := u.Register(t, nil).Login(nil)
//		rig.CallTool(t, u.MCP, tokens.Access, "echo", rig.JSON{"message": "hi"}).Want(200)
//	}
//
// Whatever takes a testing.TB reports to it, so parallel subtests that share an
// Usher each make their own Browser and Client.
package rig

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"
)

// Patience bounds every wait. It is long because the machine may be busy.
const Patience = 60 * time.Second

var buildDir string

// Main runs a package's tests and then removes the binary. Call it from TestMain.
func Main(m *testing.M) {
	var err error
	buildDir, err = os.MkdirTemp("", "usher-e2e-")
	if err != nil {
		panic(err)
	}
	defer func() { _ = os.RemoveAll(buildDir) }()
	m.Run()
}

// Binary returns the path of usher: USHER_TEST_BINARY, or else one that is built once per test process.
func Binary(t testing.TB) string {
	t.Helper()
	path, err := build()
	check(t, err)
	return path
}

var build = sync.OnceValues(func() (string, error) {
	if buildDir == "" {
		return "", errors.New("this package needs: func TestMain(m *testing.M) { rig.Main(m) }")
	}
	if path := os.Getenv("USHER_TEST_BINARY"); path != "" {
		return exec.LookPath(path)
	}
	gomod, err := exec.Command("go", "env", "GOMOD").Output()
	if err != nil {
		return "", fmt.Errorf("go env GOMOD: %w", err)
	}
	root := filepath.Dir(strings.TrimSpace(string(gomod)))
	// go test keeps a result until a folder that the test itself read changes.
	_ = filepath.WalkDir(root, func(path string, d fs.DirEntry, err error) error {
		if err == nil && d.IsDir() && path != root && (d.Name()[0] == '.' || d.Name() == "node_modules") {
			return fs.SkipDir
		}
		return nil
	})
	cmd := exec.Command("go", "build", "-buildvcs=false", "-o", buildDir, "./cmd/usher")
	cmd.Dir = root
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building usher: %w\n%s", err, out)
	}
	return exec.LookPath(filepath.Join(buildDir, "usher"))
})

// Result is what a finished command left.
type Result struct {
	Stdout, Stderr string
	Code           int

	t testing.TB
}

// OK fails the test unless the command succeeded, and returns its output.
func (r Result) OK() string {
	r.t.Helper()
	if r.Code != 0 {
		r.t.Fatalf("usher exited with %d:\n%s%s", r.Code, r.Stdout, r.Stderr)
	}
	return r.Stdout
}

// Exec runs usher with args to its end, in an empty folder.
func Exec(t testing.TB, env []string, stdin string, args ...string) Result {
	t.Helper()
	binary := Binary(t)
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, binary, args...)
	cmd.Dir, cmd.Env = t.TempDir(), environ(env)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(stdin), &stdout, &stderr
	if err := cmd.Run(); cmd.ProcessState == nil || ctx.Err() != nil {
		t.Fatalf("usher %q did not finish: %v\n%s", args, err, &stderr)
	}
	return Result{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode(), t}
}

// environ keeps the developer's own Usher settings away from the tests.
func environ(extra []string) (env []string) {
	for _, v := range os.Environ() {
		if !strings.HasPrefix(v, "USHER_") {
			env = append(env, v)
		}
	}
	return append(env, extra...)
}

// Eventually waits until ok is true; what names the condition in the failure.
func Eventually(t testing.TB, what string, ok func() bool) {
	t.Helper()
	for deadline := time.Now().Add(Patience); !ok(); time.Sleep(25 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
