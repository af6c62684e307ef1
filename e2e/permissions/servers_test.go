package permissions

import (
	"context"
	"net/http"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/usher-mcp/usher/e2e/rig"
)

type bearer string

func (b bearer) RoundTrip(r *http.Request) (*http.Response, error) {
	r = r.Clone(r.Context())
	r.Header.Set("Authorization", "Bearer "+string(b))
	return http.DefaultTransport.RoundTrip(r)
}

func TestServers(t *testing.T) {
	t.Parallel()
	one, two := rig.NewBackend(t, streamable("search", "wipe")), rig.NewBackend(t, streamable("search", "wipe"))
	old := rig.NewBackend(t, mcp.NewSSEHandler(sdkServer("search", "wipe"), nil).ServeHTTP)
	u := rig.Start(t, rig.Options{YAML: settings(`
  one:
    path: /one
    backend: %s
    headers: {Authorization: Bearer backend-key}
    metadata: {security_contact: "mailto:security@example.com", threat_model_uri: "https://example.com/threats"}
  two: {path: /two, backend: %q, metadata: {hide_tools: true}}
  old: {path: /team/old, backend: %q, allow: [{who: ["*"], tools: [search]}]}
`, one.URL, two.URL, old.URL)})
	admin := newPerson(t, u, rig.Admin)

	t.Run("a name on one server does not open it on another", func(t *testing.T) {
		token := admin.token(t, "search", "/one")
		result(t, rig.CallTool(t, u.URL+"/one", token, "search", nil))
		rig.CallTool(t, u.URL+"/two", token, "search", nil).WantError(http.StatusUnauthorized, "invalid_token")
		both := admin.token(t, "one/search two/wipe", "/one", "/two")
		result(t, rig.CallTool(t, u.URL+"/two", both, "wipe", nil))
		challenged(t, rig.CallTool(t, u.URL+"/two", both, "search", nil))
		challenged(t, rig.CallTool(t, u.URL+"/one", both, "wipe", nil))
	})
	t.Run("a static header reaches its backend alone", func(t *testing.T) {
		for b, want := range map[*rig.Backend]string{one: "Bearer backend-key", two: ""} {
			rig.Eventually(t, "a request", func() bool { return len(b.Received()) > 0 })
			for _, r := range b.Received() {
				wantSet(t, []string{r.Header.Get("Authorization")}, want)
			}
		}
		if strings.Contains(u.Log()+u.Stdout(), "backend-key") {
			t.Error("the key is in the log")
		}
	})
	t.Run("resource metadata", func(t *testing.T) {
		const at = "/.well-known/oauth-protected-resource"
		rig.Eventually(t, "the tools", func() bool {
			return strings.Contains(rig.Get(t, u.URL+at+"/one").Body, `"search","wipe"`)
		})
		wantText(t, rig.Get(t, u.URL+at+"/one").Body,
			`"bearer_methods_supported":["header"]`,
			`"token_validation_methods":["jwt"]`,
			`"token_formats_supported":["jwt"]`,
			`"security_contact":"mailto:security@example.com"`,
			`"threat_model_uri":"https://example.com/threats"`)
		if body := rig.Get(t, u.URL+at+"/two").Want(http.StatusOK).Body; strings.Contains(body, "search") ||
			strings.Contains(body, "security_contact") {
			t.Errorf("too much in %s", body)
		}
	})
	t.Run("the HTTP+SSE transport", func(t *testing.T) {
		wantSet(t, offered(admin.ask(t, u.Register(t, nil), "", "/team/old")), "search")
		ctx, cancel := context.WithTimeout(t.Context(), rig.Patience)
		defer cancel()
		session, err := mcp.NewClient(&mcp.Implementation{
			Name:    "test",
			Version: "1",
		}, nil).Connect(ctx, &mcp.SSEClientTransport{
			Endpoint: u.URL + "/team/old", HTTPClient: &http.Client{Transport: bearer(admin.token(t, "", "/team/old"))},
		}, &mcp.ClientSessionOptions{ProtocolVersion: "2024-11-05"})
		if err != nil {
			t.Fatal(err)
		}
		defer func() { _ = session.Close() }()
		if list, err := session.ListTools(ctx, nil); err != nil || len(list.Tools) != 1 ||
			list.Tools[0].Name != "search" {
			t.Errorf("tools: %v, %v", list, err)
		}
		if list, err := session.ListPrompts(ctx, nil); err != nil || len(list.Prompts) != 0 {
			t.Errorf("prompts: %v, %v", list, err)
		}
		if _, err := session.CallTool(ctx, &mcp.CallToolParams{Name: "search"}); err != nil {
			t.Error(err)
		}
		if _, err := session.CallTool(ctx, &mcp.CallToolParams{Name: "wipe"}); err == nil || ctx.Err() != nil {
			t.Errorf("a forbidden call must fail at once: %v", err)
		}
		wantUnseen(t, old, "wipe")
	})
}
