package permissions

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestReload(t *testing.T) {
	t.Parallel()
	events := make(chan string, 1)
	b := rig.NewBackend(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodGet {
			rig.Answer(w, r)
			return
		}
		w.Header().Set("Content-Type", "text/event-stream")
		for http.NewResponseController(w).Flush() == nil {
			select {
			case data := <-events:
				_, _ = fmt.Fprintf(w, "data: %s\n\n", data)
			case <-r.Context().Done():
				return
			}
		}
	})
	with := func(more string) string { return settings("  files: {path: /mcp, backend: %q, %s}\n", b.URL, more) }
	u := rig.Start(t, rig.Options{YAML: with("default: true")})
	reload := func(yaml, logged string) {
		t.Helper()
		before := len(u.Log())
		u.Reload(yaml)
		rig.Eventually(t, logged+" in the log", func() bool { return strings.Contains(u.Log()[before:], logged) })
	}
	token := newPerson(t, u, rig.Admin).token(t, "")
	stream := rig.OpenStream(t, u.MCP, token)

	reload(with(`allow: [{who: ["team:eng"], tools: ["*"]}]`), "team:eng")
	reload(settings("  files: {path: /oauth/token, backend: %q}\n", b.URL), "servers.files.path")
	result(t, rig.CallTool(t, u.MCP, token, "echo", nil))

	reload(with(`allow: [{who: ["*"], tools: [other]}]`)+fmt.Sprintf("  added: {path: /added, backend: %q}\n", b.URL),
		`"reloaded"`)
	wantForbidden(t, rig.CallTool(t, u.MCP, token, "echo", nil))
	rig.Ping(t, u.URL+"/added", "").Want(http.StatusUnauthorized)
	events <- `{"jsonrpc":"2.0","id":1,"result":{"tools":[{"name":"echo"},{"name":"other"}]}}`
	stream.WantLine(`"tools":[{"name":"other"}]`)

	reload(with("allow: []"), `"reloaded"`)
	stream.WantClosed()
	rig.Ping(t, u.MCP, token).Want(http.StatusForbidden)
	rig.Ping(t, u.URL+"/added", "").Want(http.StatusNotFound)
}
