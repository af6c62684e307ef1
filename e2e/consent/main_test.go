// Package consent tests the choice of everything, read-only or pick, and the pages that offer it, on the built binary.
package consent

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/oauth"
)

func TestMain(m *testing.M) { rig.Main(m) }

// backend is an MCP server whose tools a test can change.
type backend struct {
	*mcp.Server
	URL string
}

// newBackend has these tools. One whose name begins with "read" is marked read-only, one with "add" is not
// destructive, and the others are.
func newBackend(t *testing.T, tools ...string) backend {
	b := backend{Server: mcp.NewServer(&mcp.Implementation{Name: "tools", Version: "1"}, nil)}
	for _, name := range tools {
		b.setTool(name, strings.HasPrefix(name, "read"))
	}
	find := func(*http.Request) *mcp.Server { return b.Server }
	handler := mcp.NewStreamableHTTPHandler(find, &mcp.StreamableHTTPOptions{Stateless: true})
	b.URL = rig.NewBackend(t, handler.ServeHTTP).URL
	return b
}

func (b backend) setTool(name string, readOnly bool) {
	tool := &mcp.Tool{
		Name:        name,
		Description: "Does what its name says. Only the rest of this description tells how it goes about that.",
		InputSchema: rig.JSON{"type": "object"},
		Annotations: &mcp.ToolAnnotations{
			ReadOnlyHint:    readOnly,
			DestructiveHint: new(!strings.HasPrefix(name, "add")),
		},
	}
	b.AddTool(tool, func(context.Context, *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
		return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: "it ran"}}}, nil
	})
}

// site has the server notes, the merge all of that alone, and billing, which guards itself. The servers linked and
// behind have the same tools as notes.
type site struct {
	*rig.Usher
	t       *testing.T
	backend backend
	browser *rig.Browser
}

func newSite(t *testing.T) *site {
	s := &site{t: t, backend: newBackend(t, "read_one", "read_two", "add", "wipe")}
	s.Usher = rig.Start(t, rig.Options{YAML: s.settings(true)})
	s.browser = s.SignedIn(t, rig.Admin)
	return s
}

func (s *site) settings(sumIsReadOnly bool) string {
	return fmt.Sprintf(`rate_limits: {enabled: false}
servers:
  notes: {backend: %[1]q, consent_exempt: [add]}
  all: {merge: [notes]}
  linked: {backend: %[1]q, user_auth: {secret: {header: X-Key}}}
  behind: {backend: %[1]q, exchange_from: [{server: notes, clients: [agent], scopes: ["mcp:tools"]}]}
  billing:
    resource: %[2]q
    tools: [{name: list, read_only: true}, {name: sum, read_only: %[3]v}, {name: pay}]
    exchange_from: [{server: notes, clients: [agent], scopes: [list, pay]}]
`, s.backend.URL, s.at("billing"), sumIsReadOnly)
}

func (s *site) at(server string) string {
	if server == "billing" {
		return s.backend.URL + "/billing"
	}
	return s.URL + "/" + server + "/mcp"
}

func (s *site) request(server, scope string) url.Values {
	return url.Values{"resource": {s.at(server)}, "scope": {scope}}
}

// client registers a client that has a secret, so that its consent can be remembered.
func (s *site) client() *rig.Client {
	return s.Register(s.t, rig.JSON{
		"token_endpoint_auth_method": "client_secret_basic",
		"grant_types": []string{
			oauth.GrantCode, oauth.GrantRefresh, oauth.GrantDevice, oauth.GrantExchange,
		},
	})
}

// choose returns form with this choice, and without these scopes.
func choose(form rig.Form, level string, untick ...string) rig.Form {
	ticked := slices.DeleteFunc(slices.Clone(form.Values["scope"]), func(scope string) bool {
		return slices.Contains(untick, scope)
	})
	return form.With("access", level).With("scope", ticked...).With("decision", "allow")
}

func (s *site) login(c *rig.Client, request url.Values, level string, untick ...string) rig.Tokens {
	s.t.Helper()
	form := s.browser.Open(c.AuthorizeURL(request)).Form("decision")
	return c.Exchange(s.browser.Post(choose(form, level, untick...)).Code(), nil).Tokens()
}

// runs returns those of the backend's first tools that token can call, on a server or through the merge.
func (s *site) runs(server, token string) string {
	s.t.Helper()
	prefix := map[string]string{"all": "notes_"}[server]
	var ran []string
	for _, tool := range []string{"read_one", "read_two", "add", "wipe"} {
		reply := rig.Do(s.t, http.MethodPost, s.at(server), rig.Text(s.t, rig.JSON{
			"jsonrpc": "2.0", "id": 1, "method": "tools/call",
			"params": rig.JSON{"name": prefix + tool, "_meta": rig.JSON{
				"io.modelcontextprotocol/protocolVersion":    "2026-07-28",
				"io.modelcontextprotocol/clientCapabilities": rig.JSON{},
			}},
		}), "Authorization", "Bearer "+token, "Content-Type", "application/json",
			"Accept", "application/json, text/event-stream",
			"Mcp-Protocol-Version", "2026-07-28", "Mcp-Method", "tools/call", "Mcp-Name", prefix+tool)
		if strings.Contains(reply.Body, "it ran") {
			ran = append(ran, tool)
		}
	}
	return strings.Join(ran, " ")
}

func want(t *testing.T, what, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %q, want %q", what, got, want)
	}
}
