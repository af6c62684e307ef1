// Package conformance_test puts usher connect through the official suite's client scenarios.
package conformance_test

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv"
)

const (
	script    = "conformance.js"
	extension = "extension" // stands in the suite's list in place of revisions
)

// others are the scenarios that run besides every auth/* one that is not an extension.
var others = map[string]bool{
	"auth/client-credentials-basic":         true,
	"auth/client-credentials-jwt":           true,
	"auth/dpop":                             true,
	"auth/dpop-nonce":                       true,
	"auth/enterprise-managed-authorization": true,
	"auth/wif-jwt-bearer":                   true,

	"http-standard-headers":     true,
	"http-custom-headers":       true,
	"http-invalid-tool-headers": true,
}

// refusals gives what the error must say where the client has to stop. The suite
// sees only that no token was asked for, which a client that crashed would pass too.
var refusals = map[string]string{
	"auth/resource-mismatch":        `resource mismatch: the metadata at .* is for "https://evil`,
	"auth/metadata-issuer-mismatch": `issuer mismatch: the metadata at .* names the issuer`,
	"auth/iss-supported-missing":    `issuer mismatch: the response has no iss`,
	"auth/iss-wrong-issuer":         `issuer mismatch: the response is from "https://evil`,
	"auth/iss-unexpected":           `issuer mismatch: the response is from "https://evil`,
	"auth/iss-normalized": `issuer mismatch: the response is from "http://localhost:\d+/", ` +
		`not from "http://localhost:\d+"`,
	"auth/scope-retry-limit": `403 Forbidden.*insufficient_scope`,
}

func TestMain(m *testing.M) {
	if len(os.Args) == 3 && roles[os.Args[1]] != nil {
		play(os.Args[1], os.Args[2])
	}
	rig.Main(m)
}

func TestClientPassesTheConformanceSuite(t *testing.T) {
	byRevision, core, found := map[string][]string{}, 0, 0
	for _, entry := range regexp.MustCompile(`(?m)^ +- (\S+) \[(.+)\]$`).FindAllStringSubmatch(
		suite(t, nil, "list", "--client"), -1,
	) {
		switch name, revisions := entry[1], entry[2]; {
		case others[name]:
			found++
		case strings.HasPrefix(name, "auth/") && revisions == extension:
			t.Errorf("the extension %s is not run", name)
		case strings.HasPrefix(name, "auth/"):
			core++
		default:
			continue
		}
		for revision := range strings.SplitSeq(entry[2], ",") {
			byRevision[revision] = append(byRevision[revision], entry[1])
		}
	}
	if core != 27 || found != len(others) {
		t.Fatalf("the suite lists %d core scenarios and %d of the others, want 27 and %d", core, found, len(others))
	}
	// One Node process runs a whole set at once; the host leaves out those that are not wanted.
	for revision, names := range byRevision {
		t.Run(revision, func(t *testing.T) {
			t.Parallel()
			results, selection := t.TempDir(), []string{"client", "--suite", "all", "--spec-version", revision}
			if revision == extension {
				selection = []string{"client", "--suite", "extensions"}
			}
			self, err := os.Executable()
			if err != nil {
				t.Fatal(err)
			}
			env := []string{
				envUsher + "=" + rig.Binary(t),
				envWanted + "=" + strings.Join(names, " "),
				envFolder + "=" + t.TempDir(),
				envSelf + "=" + self,
				"GORACE=atexit_sleep_ms=0",
			}
			output := suite(t, env, append(selection,
				"--command", `"$`+envSelf+`" host`, "--timeout", "180000", "--output-dir", results)...)
			for _, name := range names {
				t.Run(name, func(t *testing.T) {
					if !strings.Contains(output, "✓ "+name+": ") {
						t.Error("the suite's summary does not pass it")
					}
					judge(t, results, name)
				})
			}
		})
	}
}

// suite returns the standard output of the suite. Its exit status also counts the scenarios that are not wanted.
func suite(t *testing.T, env []string, args ...string) string {
	t.Helper()
	var stderr bytes.Buffer
	cmd := testenv.Node(t, script, args...)
	cmd.Env, cmd.Stderr = append(os.Environ(), env...), &stderr
	output, err := cmd.Output()
	if err != nil && !bytes.Contains(output, []byte("\nTotal: ")) {
		t.Fatalf("the suite did not finish: %v\n%s", err, stderr.Bytes()[max(0, stderr.Len()-2000):])
	}
	return string(output)
}

// judge reads what the suite saved of one scenario.
func judge(t *testing.T, results, name string) {
	folders, _ := filepath.Glob(filepath.Join(results, name+"-20??-*"))
	if len(folders) != 1 {
		t.Fatalf("the suite saved %d results", len(folders))
	}
	var checks []struct{ ID, Status, Description, ErrorMessage string }
	var got outcome
	stderr, _ := os.ReadFile(filepath.Join(folders[0], "stderr.txt"))
	defer func() {
		if t.Failed() {
			t.Logf("usher connect wrote:\n%s", stderr)
		}
	}()
	for file, v := range map[string]any{"checks.json": &checks, "stdout.txt": &got} {
		text, _ := os.ReadFile(filepath.Join(folders[0], file))
		if err := json.Unmarshal(text, v); err != nil {
			t.Fatalf("%s: %v", file, err)
		}
	}
	passed := 0
	for _, c := range checks {
		switch c.Status {
		case "SUCCESS":
			passed++
		case "FAILURE", "WARNING":
			t.Errorf("%s: %s: %s %s", c.Status, c.ID, c.Description, c.ErrorMessage)
		}
	}
	switch want := refusals[name]; {
	case passed == 0:
		t.Error("no check passed")
	case want == "" && (got.Error != "" || got.Calls == 0):
		t.Errorf("the host called %d tools, and got the error %q", got.Calls, got.Error)
	case want != "" && (got.Calls > 0 || !regexp.MustCompile(want).MatchString(got.Error)):
		t.Errorf("the host called %d tools, and got the error %q; want none, and %s", got.Calls, got.Error, want)
	}
}
