// Package issuers_test tries guard and the gateway with the tokens of real issuers.
package issuers_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/guard"
)

func TestMain(m *testing.M) { rig.Main(m) }

// guarded returns a server's URL, and the function that starts it. Its tools describe their caller.
func guarded(t *testing.T) (resource string, trust func(issuer string)) {
	web := httptest.NewUnstartedServer(nil)
	t.Cleanup(web.Close)
	resource = "http://" + web.Listener.Addr().String() + "/mcp"
	return resource, func(issuer string) {
		g, err := guard.New(guard.Config{
			Resource: resource,
			Issuer:   issuer,
			Tools:    []guard.Tool{{Name: "read"}, {Name: "write"}},
		})
		if err != nil {
			t.Fatal(err)
		}
		server := mcp.NewServer(&mcp.Implementation{Name: "test", Version: "1"}, nil)
		for _, name := range []string{"read", "write"} {
			mcp.AddTool(server, &mcp.Tool{Name: name},
				func(_ context.Context, req *mcp.CallToolRequest, _ struct{}) (*mcp.CallToolResult, any, error) {
					c := guard.CallerOf(req.Extra.TokenInfo)
					return &mcp.CallToolResult{Content: []mcp.Content{
						&mcp.TextContent{Text: fmt.Sprintf("user=%s machine=%t", c.User, c.Machine)},
					}}, nil, nil
				})
		}
		web.Config.Handler = g.Protect(mcp.NewStreamableHTTPHandler(
			func(*http.Request) *mcp.Server { return server },
			&mcp.StreamableHTTPOptions{Stateless: true},
		))
		web.Start()
	}
}

func wantBody(t *testing.T, res *rig.Response, status int, text string) {
	t.Helper()
	if !strings.Contains(res.Want(status).Body, text) {
		t.Errorf("got %s, want %s", res.Body, text)
	}
}

func TestGuardTrustsUsher(t *testing.T) {
	resource, trust := guarded(t)
	u := rig.Start(t, rig.Options{YAML: fmt.Sprintf(`servers:
  billing:
    resource: %s
    tools: [{name: read}, {name: write}]
    allow: [{who: ["*"], tools: [read]}]
  other:
    backend: %s
`, resource, rig.NewBackend(t, nil).URL)})
	trust(u.URL)
	c, b := u.Register(t, nil), u.Browser(t)
	login := func(resource string) string {
		return c.Exchange(
			b.Approve(c.AuthorizeURL(url.Values{"resource": {resource}, "scope": {"mcp:tools"}}), rig.Admin).Code(),
			nil,
		).Tokens().Access
	}
	token := login(resource)
	if _, claims := rig.DecodeJWT(t, token); claims["scope"] != "read" {
		t.Errorf("the scope is %v, want only the tool that the rule allows", claims["scope"])
	}
	wantBody(t, rig.CallTool(t, resource, token, "read", nil), 200, "user=admin machine=false")
	wantBody(t, rig.CallTool(t, resource, token, "write", nil), 403, "insufficient_scope")
	wantBody(t, rig.Ping(t, resource, login(u.URL+"/other/mcp")), 401, "another server")
}

func TestOutsideIssuer(t *testing.T) {
	resource, trust := guarded(t)
	u := rig.New(t, rig.Options{})
	p := live.StartProvider(t, live.ProviderOptions{
		Clients: []rig.JSON{{
			"client_id": "app", "client_secret": "secret", "redirect_uris": []string{rig.Redirect},
			"grant_types": []string{"authorization_code", "client_credentials"},
		}},
		Accounts:  map[string]rig.JSON{"u1": {"preferred_username": "first"}, "u2": {"preferred_username": "u1"}},
		Resources: map[string]string{resource: "read write", u.MCP: "mcp:tools"},
	})
	grant := func(t *testing.T, form url.Values) *rig.Response {
		return rig.PostForm(t, p.Issuer+"/token", form, "Authorization", rig.Basic("app", "secret")).Want(200)
	}
	machine := func(t *testing.T, resource, scope string) string {
		return grant(t, url.Values{"grant_type": {"client_credentials"}, "resource": {resource}, "scope": {scope}}).
			Tokens().Access
	}
	person := func(t *testing.T, account, resource, scope string) *rig.Response {
		c := u.Client(t, "app", "")
		_, query, _ := strings.Cut(c.AuthorizeURL(url.Values{
			"resource": {resource},
			"scope":    {"openid " + scope},
		}), "?")
		code := p.SignIn(u.Browser(t), p.Issuer+"/auth?"+query, account).Code()
		return grant(t, url.Values{
			"grant_type":    {"authorization_code"},
			"code":          {code},
			"redirect_uri":  {c.Redirect},
			"code_verifier": {c.Verifier},
		})
	}

	t.Run("guard", func(t *testing.T) {
		trust(p.Issuer)
		res := person(t, "u1", resource, "read")
		wantBody(t, rig.CallTool(t, resource, res.Tokens().Access, "read", nil), 200, "user=first machine=false")
		wantBody(t, rig.CallTool(t, resource, res.Tokens().Access, "write", nil), 403, "insufficient_scope")
		wantBody(t, rig.CallTool(t, resource, machine(t, resource, "write"), "write", nil), 200, "machine=true")
		wantBody(t, rig.Ping(t, resource, machine(t, u.MCP, "mcp:tools")), 401, "another server")
		rig.Ping(t, resource, res.JSON()["id_token"].(string)).WantError(401, "invalid_token")
	})

	t.Run("gateway", func(t *testing.T) {
		u.YAML = fmt.Sprintf(`servers:
  mcp:
    path: /mcp
    backend: %s
    issuer: %s
    allow: [{who: ["user:u1", "client:app"], tools: [echo]}]
`, rig.NewBackend(t, nil).URL, p.Issuer)
		u.Restart()
		wantBody(t, rig.Get(t, u.URL+"/.well-known/oauth-protected-resource/mcp"), 200, `["`+p.Issuer+`"]`)
		echo := func(token string) *rig.Response {
			return rig.CallTool(t, u.MCP, token, "echo", rig.JSON{"message": "it passed"})
		}
		wantBody(t, echo(person(t, "u1", u.MCP, "mcp:tools").Tokens().Access), 200, "it passed")
		wantBody(t, echo(machine(t, u.MCP, "mcp:tools")), 200, "it passed")
		// Neither the name u1 nor the client app makes a rule match u2.
		wantBody(t, echo(person(t, "u2", u.MCP, "mcp:tools").Tokens().Access), 200, "Unknown tool")
		wantBody(t, echo(machine(t, resource, "read")), 401, "another server")
	})
}
