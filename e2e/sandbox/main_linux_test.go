package sandbox

import (
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/sandbox"
)

func TestMain(m *testing.M) {
	var err error
	switch {
	case len(os.Args) > 1 && os.Args[1] == asProbe:
		err = serveProbe()
	case len(os.Args) > 3 && os.Args[1] == asFilter:
		err = runFiltered(os.Args[2], os.Args[3:])
	default:
		rig.Main(m)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

// begin starts a parallel test that needs a kernel with Landlock.
func begin(t *testing.T) {
	t.Helper()
	if err := sandbox.Supported(); err != nil {
		rig.Skip(t, err.Error())
	}
	t.Parallel()
}

func self(t *testing.T) string {
	t.Helper()
	path, err := os.Executable()
	check(t, err)
	return path
}

// probeServer returns the settings of a probe with this name. more is further `key: value` pairs.
func probeServer(t *testing.T, name, more string) string {
	t.Helper()
	return fmt.Sprintf("  %s: {command: [%q, %s], %s}\n", name, self(t), asProbe, more)
}

// session is one user's process of a probe.
type session struct {
	t                   *testing.T
	endpoint, token, id string
}

func connect(t *testing.T, u *rig.Usher, user, server string) *session {
	t.Helper()
	endpoint := u.URL + "/" + server + "/mcp"
	if server == "" {
		endpoint = u.MCP
	}
	client := u.Register(t, nil)
	client.User = user
	return connectWith(t, endpoint, client.Login(url.Values{"resource": {endpoint}}).Access)
}

func connectWith(t *testing.T, endpoint, token string) *session {
	t.Helper()
	reply := rig.Initialize(t, endpoint, token).Want(200)
	if reply.RPC()["result"] == nil {
		t.Fatalf("the server did not start: %s", reply.Body)
	}
	return &session{t, endpoint, token, reply.Header.Get("Mcp-Session-Id")}
}

// try returns the probe's answer, and whether the action succeeded.
func (s *session) try(action, target string) (text string, ok bool) {
	s.t.Helper()
	arguments := rig.JSON{"action": action, "target": target}
	reply := rig.CallTool(s.t, s.endpoint, s.token, "try", arguments, "Mcp-Session-Id", s.id).Want(200)
	result, _ := reply.RPC()["result"].(map[string]any)
	content, _ := result["content"].([]any)
	if len(content) != 1 {
		s.t.Fatalf("%s %s: no result in %s", action, target, reply.Body)
	}
	text, _ = content[0].(map[string]any)["text"].(string)
	return text, result["isError"] != true
}

func (s *session) can(action, target string) string {
	s.t.Helper()
	text, ok := s.try(action, target)
	if !ok {
		s.t.Errorf("%s %s failed: %s", action, target, text)
	}
	return text
}

func (s *session) cannot(action, target string) {
	s.t.Helper()
	if text, ok := s.try(action, target); ok {
		s.t.Errorf("%s %s succeeded", action, target)
	} else if strings.Contains(text, "no such") {
		s.t.Errorf("%s %s failed only for want of a target: %s", action, target, text)
	}
}

func (s *session) home() string { return s.can("shell", `echo "$HOME"`) }

func (s *session) end() {
	s.t.Helper()
	rig.Do(s.t, "DELETE", s.endpoint, "", "Authorization", "Bearer "+s.token, "Mcp-Session-Id", s.id).Want(200, 204)
}

func write(t *testing.T, path, text string) string {
	t.Helper()
	check(t, os.MkdirAll(filepath.Dir(path), 0o700))
	check(t, os.WriteFile(path, []byte(text), 0o700))
	return path
}

func exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

func contains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}

func equal(t *testing.T, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
