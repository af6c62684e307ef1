package permissions

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/guard"
)

// The SHA-256 sums of these two names begin with the same 48 bits.
const harmless, harmful = "read_hqe29", "drop_table_9ti1t"

// longNames returns so many tools that a scope which names them all is packed.
func longNames() (names []string) {
	for i := range 120 {
		names = append(names, fmt.Sprintf("read_with_a_rather_long_name_for_a_tool_%d", i))
	}
	return names
}

func TestAPackedScopeOpensNoToolWithTheSameDigest(t *testing.T) {
	t.Parallel()
	var changing atomic.Value
	changing.Store(streamable(append(longNames(), harmless)...))
	later := rig.NewBackend(t, func(w http.ResponseWriter, r *http.Request) {
		changing.Load().(http.HandlerFunc)(w, r)
	})
	unlisted := rig.NewBackend(t, streamable(harmful))
	both := rig.NewBackend(t, streamable(append(longNames(), harmless, harmful)...))
	own := httptest.NewUnstartedServer(nil)
	ownURL := "http://" + own.Listener.Addr().String() + "/mcp"
	u := rig.Start(t, rig.Options{YAML: settings(`
  unlisted: {path: /unlisted, backend: %q}
  both: {path: /both, backend: %q}
  later: {path: /later, backend: %q}
  own: {resource: %q, tools: [%s], allow: [{who: ["*"], tools: ["read_*"]}]}
`, unlisted.URL, both.URL, later.URL, ownURL, harmful)})
	g, err := guard.New(guard.Config{Resource: ownURL, Issuer: u.URL})
	if err != nil {
		t.Fatal(err)
	}
	own.Config.Handler = g.Protect(streamable(harmful))
	own.Start()
	t.Cleanup(own.Close)

	admin := newPerson(t, u, rig.Admin)
	invented := "tool:" + harmless + " tool:read_" + strings.Repeat("x", 4000)
	listed := harmless + " " + strings.Join(longNames(), " ")

	t.Run("a name that the client invents", func(t *testing.T) {
		token := admin.token(t, invented, "/unlisted")
		challenged(t, rig.CallTool(t, u.URL+"/unlisted", token, harmful, nil))
	})
	t.Run("the same on a server that guards itself", func(t *testing.T) {
		c := u.Register(t, nil)
		page := admin.browser.In(t).Open(c.AuthorizeURL(map[string][]string{"scope": {invented}, "resource": {ownURL}}))
		if page.IsSignIn() {
			page = page.SignIn(rig.Admin, rig.Password)
		}
		token := c.Exchange(page.Allow().Code(), nil).Tokens().Access
		challenged(t, rig.CallTool(t, ownURL, token, harmful, nil))
	})
	t.Run("two listed tools", func(t *testing.T) {
		token := admin.token(t, listed, "/both")
		result(t, rig.CallTool(t, u.URL+"/both", token, harmless, nil))
		challenged(t, rig.CallTool(t, u.URL+"/both", token, harmful, nil))
	})
	t.Run("a tool that takes the other's place later", func(t *testing.T) {
		token := admin.token(t, listed, "/later")
		result(t, rig.CallTool(t, u.URL+"/later", token, harmless, nil))
		changing.Store(streamable(append(longNames(), harmful)...))
		rig.Eventually(t, "the new tool in the catalog", func() bool {
			return challengedFor(t, rig.CallTool(t, u.URL+"/later", token, harmful, nil)) == harmful
		})
		result(t, rig.CallTool(t, u.URL+"/later", token, longNames()[0], nil))
	})
}

// challengedFor returns the one scope that a step-up challenge says is missing.
func challengedFor(t *testing.T, r *rig.Response) any {
	t.Helper()
	challenged(t, r)
	failure, _ := r.JSON()["error"].(rig.JSON)
	data, _ := failure["data"].(rig.JSON)
	return data["scope"]
}
