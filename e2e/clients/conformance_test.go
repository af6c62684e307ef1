package clients_test

import (
	"encoding/json"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv/browser"
)

func TestAuthorizationServerPassesTheConformanceSuite(t *testing.T) {
	t.Parallel()
	tab, u := browser.New(t), rig.Start(t, rig.Options{})
	callback, results := rig.FreeAddr(t), t.TempDir()
	_, port, _ := net.SplitHostPort(callback)
	client := u.AddClient(t, "conformance", "--public",
		"--resource", u.MCP, "--redirect-uri", "http://"+callback+"/callback")

	suite := live.Start(t, "node_modules/@modelcontextprotocol/conformance/dist/index.js",
		"authorization", "--url", u.URL, "--client-id", client.ID, "--port", port, "--output-dir", results)
	var authorizeURL string
	for line := ""; !strings.HasPrefix(line, "Callback server started"); line = suite.Line() {
		if strings.HasPrefix(line, u.URL+"/oauth/authorize?") {
			authorizeURL = line
		}
	}
	tab.Open(authorizeURL).SignIn(rig.Admin, rig.Password).Allow()
	if output, err := suite.Wait(); err != nil {
		t.Errorf("the suite: %v\n%s", err, output)
	}

	// The exit code alone would let a skipped scenario pass.
	var passed []string
	files, _ := filepath.Glob(filepath.Join(results, "*", "checks.json"))
	for _, file := range files {
		var checks []struct{ ID, Status, ErrorMessage string }
		text, _ := os.ReadFile(file)
		if err := json.Unmarshal(text, &checks); err != nil {
			t.Fatalf("%s: %v", file, err)
		}
		for _, c := range checks {
			if c.Status == "SUCCESS" {
				passed = append(passed, c.ID)
			} else {
				t.Errorf("%s: %s %s", c.ID, c.Status, c.ErrorMessage)
			}
		}
	}
	for _, id := range []string{
		"authorization-server-metadata", "authorization-server-metadata-cimd", "authorization-code-grant",
	} {
		if !slices.Contains(passed, id) {
			t.Errorf("%s is not among the checks that passed: %v", id, passed)
		}
	}
}
