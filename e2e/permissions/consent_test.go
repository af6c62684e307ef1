package permissions

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestConsent(t *testing.T) {
	t.Parallel()
	var names []string
	for i := range 300 {
		names = append(names, fmt.Sprintf("%s_%03d", strings.Repeat("long", 31), i))
	}
	var up atomic.Bool
	files := streamable("read_file", "write_file", "email")
	late := rig.NewBackend(t, func(w http.ResponseWriter, r *http.Request) {
		if !up.Load() {
			panic(http.ErrAbortHandler)
		}
		files(w, r)
	})
	u := rig.Start(t, rig.Options{YAML: settings(`
  files: {path: /mcp, backend: %q}
  many: {path: /many, backend: %q}
  late: {path: /late, backend: %q}
`, rig.NewBackend(t, files).URL, rig.NewBackend(t, streamable(names...)).URL, late.URL)})
	admin := newPerson(t, u, rig.Admin)

	t.Run("all ticked keeps the umbrella", func(t *testing.T) {
		c := u.Register(t, nil)
		page := admin.ask(t, c, "mcp:tools", "/mcp")
		wantSet(t, offered(page), "read_file", "write_file", "tool:email")
		wantText(t, strings.ToLower(page.Text()), "does <b>read_file", "read-only", "destructive")
		wantSet(t, strings.Fields(c.Exchange(page.Allow().Code(), nil).Tokens().Scope), "mcp:tools")
	})
	t.Run("a tick beyond the request gives nothing", func(t *testing.T) {
		c := u.Register(t, nil)
		page := admin.ask(t, c, "mcp:tools:read", "/mcp")
		wantSet(t, offered(page), "read_file")
		wantSet(t,
			strings.Fields(c.Exchange(page.Allow("read_file", "write_file", "mcp:tools").Code(), nil).Tokens().Scope),
			"read_file")
	})
	t.Run("an unticked tool needs a step up, which shows it first", func(t *testing.T) {
		c := u.Register(t, nil)
		tokens := c.Exchange(admin.ask(t, c, "", "/mcp").Allow("read_file", "tool:email").Code(), nil).Tokens()
		wantSet(t, strings.Fields(tokens.Scope), "read_file", "tool:email")
		result(t, rig.CallTool(t, u.MCP, tokens.Access, "email", nil))
		page := admin.ask(t, c, challenged(t, rig.CallTool(t, u.MCP, tokens.Access, "write_file", nil)), "/mcp")
		wantSet(t, offered(page)[:1], "write_file")
		wider := c.Exchange(page.Allow().Code(), nil).Tokens()
		wantSet(t, strings.Fields(wider.Scope), "read_file", "write_file", "tool:email")
		result(t, rig.CallTool(t, u.MCP, wider.Access, "write_file", nil))
	})
	t.Run("300 tools in pages fit a header, also after a step up", func(t *testing.T) {
		c, endpoint := u.Register(t, nil), u.URL+"/many"
		page := admin.ask(t, c, "mcp:tools", "/many")
		wantSet(t, offered(page), names...)
		tokens := c.Exchange(page.Allow(names[1:]...).Code(), nil).Tokens()
		result(t, rig.CallTool(t, endpoint, tokens.Access, names[299], nil))
		scope := challenged(t, rig.CallTool(t, endpoint, tokens.Access, names[0], nil))
		page = admin.ask(t, c, scope, "/many")
		wider := c.Exchange(page.Allow().Code(), nil).Tokens()
		result(t, rig.CallTool(t, endpoint, wider.Access, names[0], nil))
		wantSet(t, strings.Fields(wider.Scope), names...)
		for _, text := range []string{tokens.Access, wider.Access, scope, page.URL.String()} {
			if len(text) > 7500 {
				t.Errorf("%.60s… has %d bytes", text, len(text))
			}
		}
	})
	t.Run("a client may ask for all 300 by name", func(t *testing.T) {
		page := admin.ask(t, u.Register(t, nil), strings.Join(names, " "), "/many")
		wantSet(t, offered(page), names...)
	})
	t.Run("a backend that is down at start", func(t *testing.T) {
		c := u.Register(t, nil)
		page := admin.ask(t, c, "mcp:tools", "/late")
		wantSet(t, offered(page), "mcp:tools")
		token := c.Exchange(page.Allow().Code(), nil).Tokens().Access
		up.Store(true)
		result(t, rig.CallTool(t, u.URL+"/late", token, "write_file", nil))
		rig.Eventually(t, "the tools", func() bool { return len(offered(admin.ask(t, c, "mcp:tools", "/late"))) == 3 })
	})
}
