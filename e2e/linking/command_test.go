package linking

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/usher-mcp/usher"
	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/testenv"
)

// reportsKey is a script for Node.js. It prints the key, and puts its digest where get-env shows it.
const reportsKey = `console.error("starting with " + process.env.USERS_KEY)
process.env.KEY_DIGEST = require("crypto").createHash("sha256").update(process.env.USERS_KEY).digest("hex")`

func TestServerEverythingGetsEachUsersKeyAndCannotShowIt(t *testing.T) {
	t.Parallel()
	node := testenv.Node(t, "node_modules/@modelcontextprotocol/server-everything/dist/index.js")
	preload := filepath.Join(t.TempDir(), "preload.cjs")
	check(t, os.WriteFile(preload, []byte(reportsKey), 0o600))
	u := startUsher(t, fmt.Sprintf(`servers:
  everything:
    command: [%q, --require, %q, %q]
    sandbox: false
    user_auth: {secret: {env: USERS_KEY}}
`, node.Path, preload, filepath.Join(node.Dir, node.Args[1])))
	endpoint := u.URL + "/everything/mcp"

	// The reply has JSON within a string, so alice's key is escaped twice.
	for user, key := range map[string]string{"alice": `key-of-alice/"+\=`, "bob": "key-of-bob"} {
		u.SignedIn(t, user).LinkKey("everything", key)
		token := tokenOf(t, u, user, endpoint)
		session := rig.Initialize(t, endpoint, token).Want(http.StatusOK).Header.Get("Mcp-Session-Id")
		reply := rig.CallTool(t, endpoint, token, "get-env", nil, "Mcp-Session-Id", session).Want(http.StatusOK)
		result := fmt.Sprint(reply.RPC()["result"])
		wantText(t, result, `"USERS_KEY": "[hidden]"`, fmt.Sprintf("%x", sha256.Sum256([]byte(key))))
		lacksText(t, reply.Body, "key-of-")
	}
	rig.Eventually(t, "its stderr", func() bool { return strings.Contains(u.Log(), "starting with [hidden]") })
	lacksText(t, u.Log(), "key-of-")
}

// besideUserAuth returns settings with a server that has user_auth, and a command with these further settings.
func besideUserAuth(more string) string {
	return fmt.Sprintf(`servers:
  search: {backend: "http://127.0.0.1:1/mcp", user_auth: {secret: {header: X-Api-Key}}}
  files: {command: [no-such-program], %s}
`, more)
}

const sandboxMustBeSet = "servers.files.sandbox: must be set, since the server search has user_auth"

func TestUserAuthNeedsEveryCommandToSetItsSandbox(t *testing.T) {
	t.Parallel()
	u := rig.New(t, rig.Options{YAML: besideUserAuth("")})
	if u.TryRestart() {
		t.Fatal("usher serves a command without the setting sandbox")
	}
	wantText(t, u.Log(), sandboxMustBeSet, "add `sandbox: {}`")
	wantText(t, u.Run("config", "check").Stderr, sandboxMustBeSet)

	file := filepath.Join(t.TempDir(), "usher.yaml")
	check(t, os.WriteFile(file, []byte(u.YAML), 0o600))
	_, err := usher.New(t.Context(), usher.Config{File: file, DataDir: t.TempDir()})
	wantText(t, fmt.Sprint(err), sandboxMustBeSet)

	u.YAML = besideUserAuth("sandbox: false")
	u.Args = []string{"--", "no-such-program"}
	if u.TryRestart() {
		t.Fatal("usher serves the command line's command without --sandbox")
	}
	wantText(t, u.Log(), "servers.mcp.sandbox: must be set", "add --sandbox")
}

func TestSandboxFalseDrawsAWarningBesideUserAuth(t *testing.T) {
	t.Parallel()
	const warning = "can read the master key and the database, and with them every token and key"
	u := startUsher(t, besideUserAuth("sandbox: false"))
	wantText(t, u.Log(), warning)
	wantText(t, u.Run("config", "check").OK(), warning)
	admin := u.SignedIn(t, rig.Admin)
	admin.Open(u.URL + "/admin/servers/show?name=files").WantText(warning)

	// A file that leaves the setting out changes nothing, and the operator can still act with it.
	u.Reload(wideLimits + besideUserAuth(""))
	rig.Eventually(t, "the refused reload", func() bool { return strings.Contains(u.Log(), sandboxMustBeSet) })
	admin.Open(u.URL + "/admin/servers/show?name=files").WantText(warning)
	u.YAML = besideUserAuth("")
	u.Run("user", "disable", "bob").OK()
}
