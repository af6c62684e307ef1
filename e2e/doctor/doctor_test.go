// Package doctor tests usher doctor as a user runs it.
package doctor

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

type report struct {
	OK      bool
	Checks  []struct{ Step, Status, Detail, Fix, Spec string }
	Skipped []string
}

func decode(t *testing.T, text string) (r report) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &r); err != nil {
		t.Fatalf("%v in %s", err, text)
	}
	return r
}

func wantClean(t *testing.T, text string, checks int) {
	t.Helper()
	if r := decode(t, text); !r.OK || len(r.Skipped) > 0 || len(r.Checks) != checks ||
		strings.Count(text, `"status": "pass"`) != checks {
		t.Errorf("want %d passes and nothing else:\n%s", checks, text)
	}
}

func TestUsherPasses(t *testing.T) {
	t.Parallel()
	u, home := rig.Start(t, rig.Options{}), t.TempDir()
	env, clients := []string{"USHER_HOME=" + home}, u.Run("client", "list", "--json").OK()
	for _, address := range []string{u.MCP, u.MCP + "/"} {
		wantClean(t, rig.Exec(t, env, "", "doctor", address, "--json").OK(), 11)
	}
	text := rig.Exec(t, env, "", "doctor", u.MCP, "--strict-host-pin").OK()
	if t.Log("\n" + text); !strings.HasSuffix(text, "11 passed, 0 warned, 0 failed\n") {
		t.Error("the summary is wrong")
	}
	if after := u.Run("client", "list", "--json").OK(); after != clients {
		t.Errorf("a client was registered: %s", after)
	}
	if files, err := os.ReadDir(home); err != nil || len(files) > 0 {
		t.Errorf("stored %v, %v", files, err)
	}
}

func TestLoginListsTheTools(t *testing.T) {
	t.Parallel()
	u, dir := rig.Start(t, rig.Options{}), t.TempDir()
	script := filepath.Join(dir, "browser")
	if err := os.WriteFile(script, []byte(`printf %s "$1" > "$0.new" && mv "$0.new" "$0.url"`), 0o600); err != nil {
		t.Fatal(err)
	}
	env := []string{"USHER_HOME=" + filepath.Join(dir, "home"), "BROWSER=sh " + script}
	var result rig.Result
	ended := make(chan struct{})
	go func() { defer close(ended); result = rig.Exec(t, env, "", "doctor", u.MCP, "--login", "--json") }()
	defer func() { <-ended }()

	var address []byte
	rig.Eventually(t, "the browser", func() bool { address, _ = os.ReadFile(script + ".url"); return len(address) > 0 })
	b := u.Browser(t)
	b.Open(b.Approve(string(address), rig.Admin).Header.Get("Location")).Want(200)
	<-ended
	if wantClean(t, result.OK(), 13); !strings.Contains(result.Stdout, "tools listed: 5") {
		t.Errorf("the demo's tools were not listed:\n%s", result.Stdout)
	}
	token := strings.TrimSpace(rig.Exec(t, env, "", "token", u.MCP).OK())
	if rig.CallTool(t, u.MCP, token, "echo", rig.JSON{
		"message": "hi",
	}).Want(200); strings.Contains(result.Stdout+result.Stderr, token) {
		t.Error("the token was printed")
	}
}

func TestFailureIsReportedAsText(t *testing.T) {
	t.Parallel()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		switch r.URL.Path {
		case "/.well-known/oauth-protected-resource/mcp":
			_, _ = fmt.Fprintf(w, `{"resource": "http://%s/mcp", "authorization_servers": ["http://%[1]s"],
				"scopes_supported": ["\u001b[2J\u009b\u202e\r\npass  pkce: forged"]}`, r.Host)
		case "/.well-known/oauth-authorization-server":
			_, _ = fmt.Fprintf(w, `{"issuer": "http://%s", "authorization_endpoint": "http://%[1]s/a", `+
				`"token_endpoint": "http://%[1]s/t"}`, r.Host)
		default:
			w.WriteHeader(http.StatusUnauthorized)
		}
	}))
	defer server.Close()
	env := []string{"USHER_HOME=" + t.TempDir()}
	text, asJSON := rig.Exec(t, env, "", "doctor", server.URL+"/mcp"),
		rig.Exec(t, env, "", "doctor", server.URL+"/mcp", "--json")
	t.Log("\n" + text.Stdout + text.Stderr)
	for _, r := range []rig.Result{text, asJSON} {
		if r.Code != 1 || !strings.Contains(r.Stderr, "failed 2 of") || !strings.Contains(r.Stdout, "forged") ||
			strings.ContainsAny(r.Stdout, "\x1b\u009b\u202e\r") {
			t.Errorf("exit %d: %q %q", r.Code, r.Stdout, r.Stderr)
		}
	}
	if decode(t, asJSON.Stdout).OK {
		t.Error("the JSON says ok")
	}
	if !regexp.MustCompile(`(?m)^FAIL  pkce: (.*\n)+? +Fix: (.*\n)+? +Spec: MCP "Authorization Code Protection"`).
		MatchString(text.Stdout) {
		t.Error("the failure lacks its fix or its section")
	}
	for line := range strings.Lines(text.Stdout) {
		if len(line) > 81 || strings.HasPrefix(line, "pass  pkce") {
			t.Errorf("too long, or forged: %q", line)
		}
	}

	r := rig.Exec(t, env, "", "doctor", strings.Replace(server.URL, "http:", "https:", 1))
	if r.Code != 1 || !strings.Contains(r.Stdout, "does not speak TLS") ||
		!strings.Contains(r.Stdout, "Not reached: challenge") {
		t.Errorf("exit %d: %s", r.Code, r.Stdout)
	}
	if r := rig.Exec(t, env, "", "doctor", "nonsense"); r.Code != 1 || r.Stdout != "" ||
		!strings.Contains(r.Stderr, "must look like") {
		t.Errorf("exit %d: %q %q", r.Code, r.Stdout, r.Stderr)
	}
}
