package clients_test

import (
	"encoding/json"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
)

// Rules that allow everything still send each call and each list through the filter.
const allowAll = `servers:
  mcp:
    path: /mcp
    backend: %s
    allow:
      - {who: ["*"], tools: ["*"], prompts: ["*"], resources: ["*"]}
`

// hurried matches the checks that give a stream 0.8 or 1.5 seconds, which a busy machine can miss.
var hurried = regexp.MustCompile(`^server-stateless/.*(subscription|notification-filter)`)

// statelessIn has the backend's flag -stateless for each revision.
var statelessIn = map[string]string{"2025-11-25": "false", "2026-07-28": "true"}

// No scenario is left out: each check that the backend passes must pass through Usher.
func TestGatewayPassesEveryConformanceCheckThatItsBackendPasses(t *testing.T) {
	t.Parallel()
	program := buildBackend(t)
	for revision, stateless := range statelessIn {
		t.Run(revision, func(t *testing.T) {
			t.Parallel()
			// A backend each, because some scenarios change its lists.
			u := rig.Start(t, rig.Options{YAML: fmt.Sprintf(allowAll, startBackend(t, program, stateless))})
			direct := runSuite(t, startBackend(t, program, stateless), revision, "--suite=all")
			endpoint := withToken(t, u, u.Register(t, nil).Login(nil).Access)
			through := runSuite(t, endpoint, revision, "--suite=all")

			passed := 0
			for name, want := range direct {
				if want.Status != "SUCCESS" {
					t.Logf("the backend itself: %s %s %.150s", name, want.Status, want.ErrorMessage)
					continue
				}
				passed++
				got := retryIfHurried(t, endpoint, revision, name, through[name])
				if got.Status != "SUCCESS" {
					t.Errorf("%s: %s %s", name, got.Status, got.ErrorMessage)
				}
			}
			t.Logf("the backend passes %d of %d checks", passed, len(direct))
			if passed < 30 {
				t.Error("that is too few for the comparison to mean anything")
			}
		})
	}
}

// retryIfHurried returns got, or a later outcome of the same check if it may have failed for lack of time.
func retryIfHurried(t *testing.T, endpoint, revision, name string, got outcome) outcome {
	for try := 0; try < 3 && got.Status != "SUCCESS" && hurried.MatchString(name); try++ {
		t.Logf("again: %s: %s", name, got.ErrorMessage)
		got = runSuite(t, endpoint, revision, "--scenario=server-stateless")[name]
	}
	return got
}

// buildBackend returns the path of the Go SDK's conformance server.
func buildBackend(t *testing.T) string {
	program := filepath.Join(t.TempDir(), "everything-server.exe")
	build := exec.CommandContext(t.Context(), "go", "build", "-o", program,
		"github.com/modelcontextprotocol/go-sdk/conformance/everything-server")
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("building the backend: %v\n%s", err, out)
	}
	return program
}

// startBackend runs the Go SDK's conformance server until the test ends, and returns its endpoint.
func startBackend(t *testing.T, program, stateless string) string {
	addr := rig.FreeAddr(t)
	cmd := exec.CommandContext(t.Context(), program, "-http", addr, "-stateless="+stateless)
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = cmd.Wait() }) // the end of the test has killed it
	rig.Eventually(t, "the backend", func() bool {
		conn, err := net.Dial("tcp", addr)
		return err == nil && conn.Close() == nil
	})
	return "http://" + addr + "/mcp"
}

// withToken returns an endpoint that adds a token, which the suite cannot send.
// It stands for Usher's address; any other Host and Origin pass as they are, so that
// Usher itself meets the rebinding scenario.
func withToken(t *testing.T, u *rig.Usher, token string) string {
	target, err := url.Parse(u.URL)
	if err != nil {
		t.Fatal(err)
	}
	proxy := httptest.NewServer(&httputil.ReverseProxy{
		FlushInterval: -1,
		ErrorLog:      log.New(io.Discard, "", 0), // the suite hangs up on streams
		Rewrite: func(r *httputil.ProxyRequest) {
			rig.HoldBody(r)
			r.SetURL(target)
			if r.In.Host != fmt.Sprint(r.In.Context().Value(http.LocalAddrContextKey)) {
				r.Out.Host = r.In.Host
			} else if r.In.Header.Get("Origin") == "http://"+r.In.Host {
				r.Out.Header.Set("Origin", u.URL)
			}
			r.Out.Header.Set("Authorization", "Bearer "+token)
		},
	})
	t.Cleanup(proxy.Close)
	return proxy.URL + "/mcp"
}

type outcome struct{ ID, Status, ErrorMessage string }

var resultFolder = regexp.MustCompile(`^server-|-\d{4}-\d\d-\d\dT.*$`)

// runSuite returns the outcomes by "scenario/check". A check that recurs counts by its worst.
func runSuite(t *testing.T, endpoint, revision, which string) map[string]outcome {
	results := t.TempDir()
	// It exits with 1 for any failure, the backend's own included.
	output, err := live.Start(t, "node_modules/@modelcontextprotocol/conformance/dist/index.js",
		"server", "--url", endpoint, which, "--spec-version", revision, "--output-dir", results).Wait()
	files, _ := filepath.Glob(filepath.Join(results, "*", "checks.json"))
	if len(files) == 0 {
		t.Fatalf("the suite left no results: %v\n%s", err, output)
	}
	outcomes := map[string]outcome{}
	for _, file := range files {
		var checks []outcome
		text, _ := os.ReadFile(file)
		if err := json.Unmarshal(text, &checks); err != nil {
			t.Fatalf("%s: %v", file, err)
		}
		for _, c := range checks {
			name := resultFolder.ReplaceAllString(filepath.Base(filepath.Dir(file)), "") + "/" + c.ID
			if earlier, seen := outcomes[name]; c.Status != "INFO" && (!seen || earlier.Status == "SUCCESS") {
				outcomes[name] = c
			}
		}
	}
	return outcomes
}
