// Package testenv gives tests the real programs that they run against:
// PostgreSQL, Node.js, Gitea and, in its subpackage browser, Chromium.
//
// A test whose program is not installed is skipped, so that "go test ./..."
// passes with Go alone. Under CI=true it fails instead.
package testenv

import (
	"net"
	"os"
	"path/filepath"
	"testing"
)

// Skip ends the test because what, such as "PostgreSQL", is missing.
// Under CI=true the test fails, so that a green run means that all of it ran.
func Skip(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf("this test needs %s, and CI=true forbids skipping it; \"make test\" installs it", what)
	}
	t.Skipf("skipped: needs %s; \"make test\" installs it", what)
}

// FreePort returns a loopback TCP port that was free a moment ago.
// Prefer listening on port 0 where the program can report what it got.
func FreePort(t testing.TB) int {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatalf("find a free port: %v", err)
	}
	defer func() { _ = l.Close() }()
	return l.Addr().(*net.TCPAddr).Port
}

// Root returns the repository's top folder.
func Root(t testing.TB) string {
	t.Helper()
	dir, err := os.Getwd()
	if err != nil {
		t.Fatal(err)
	}
	for !exists(filepath.Join(dir, "go.mod")) {
		parent := filepath.Dir(dir)
		if parent == dir {
			t.Fatal("no go.mod above the working directory; run the tests inside the repository")
		}
		dir = parent
	}
	return dir
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}
