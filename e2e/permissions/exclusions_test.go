package permissions

import (
	"net/http"
	"net/url"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestExclusions(t *testing.T) {
	t.Parallel()
	b := rig.NewBackend(t, streamable("read_graph", "create_entities", "delete_entities"))
	u := rig.Start(t, rig.Options{YAML: settings(`
  memory:
    path: /mcp
    default: true
    backend: %s
    scopes: {editing: ["*_entities", "!delete_*"]}
    consent_exempt: ["*", "!delete_*"]
    allow:
      - {who: ["group:eng", "!group:contractors"], tools: ["*", "!delete_*"], `+
		`prompts: ["*", "!secret"], resources: ["*"]}
      - {who: ["user:admin"], tools: ["*"]}
  own:
    resource: https://own.example.com/mcp
    tools: [read_graph, delete_entities]
    allow: [{who: ["*"], tools: ["*", "!delete_*"]}]
`, b.URL)})
	u.AddUser("alice", "--group", "eng")
	u.AddUser("carol", "--group", "eng", "--group", "contractors")
	alice, admin := newPerson(t, u, "alice"), newPerson(t, u, rig.Admin)

	t.Run("in a rule's tools and prompts", func(t *testing.T) {
		token := alice.token(t, "")
		wantSet(t, listed(t, u.MCP, token, "tools"), "read_graph", "create_entities")
		wantSet(t, listed(t, u.MCP, token, "prompts"), "public")
		result(t, rig.CallTool(t, u.MCP, token, "create_entities", nil))
		wantForbidden(t, rig.CallTool(t, u.MCP, token, "delete_entities", nil))
		wantForbidden(t, rig.Call(t, u.MCP, token, "vendor/run", nil))
		wantUnseen(t, b, "delete_entities")
		wantUnseen(t, b, "vendor/run")
	})
	t.Run("in a rule's who", func(t *testing.T) {
		page := newPerson(t, u, "carol").ask(t, u.Register(t, nil), "").Want(http.StatusForbidden)
		wantText(t, page.Text(), "You do not have access")
	})
	t.Run("in a scope", func(t *testing.T) {
		token := admin.token(t, "editing")
		result(t, rig.CallTool(t, u.MCP, token, "create_entities", nil))
		challenged(t, rig.CallTool(t, u.MCP, token, "delete_entities", nil))
	})
	t.Run("in consent_exempt", func(t *testing.T) {
		const exchange = "urn:ietf:params:oauth:grant-type:token-exchange"
		c := u.AddClient(t, "agent", "--redirect-uri", "http://127.0.0.1/callback", "--resource", u.MCP,
			"--grant", "authorization_code", "--grant", "token_exchange")
		page := admin.ask(t, c, "read_graph")
		wantText(t, page.Text(), "*, except delete_*")
		token := c.Exchange(page.Allow().Code(), nil).Tokens().Access
		widen := func(scope string) *rig.Response {
			return c.Post("/oauth/token", url.Values{
				"grant_type": {exchange}, "scope": {scope},
				"subject_token": {token}, "subject_token_type": {"urn:ietf:params:oauth:token-type:access_token"},
			})
		}
		widen("create_entities").Want(http.StatusOK)
		widen("delete_entities").WantError(http.StatusBadRequest, "invalid_scope")
	})
	t.Run("on a server that guards itself", func(t *testing.T) {
		c := u.Register(t, nil)
		params := url.Values{"scope": {"mcp:tools tool:delete_all"}, "resource": {"https://own.example.com/mcp"}}
		page := admin.browser.In(t).Open(c.AuthorizeURL(params))
		if page.IsSignIn() {
			page = page.SignIn(rig.Admin, rig.Password)
		}
		wantSet(t, []string{c.Exchange(page.Allow().Code(), nil).Tokens().Scope}, "read_graph")
	})
}
