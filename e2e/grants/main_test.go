// Package grants tests devices, machines, token exchange, and the limits of each client on the built binary.
package grants

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/internal/oauth"
)

func TestMain(m *testing.M) {
	limitSequences()
	rig.Main(m)
}

var tools = []string{"read", "status", "wipe", "write"}

// settings holds top-level YAML under "", and more of a server's members under its name.
type settings map[string]string

// site has two servers behind the gateway, notes and wiki, and billing, which guards itself. Each has the tools above.
type site struct {
	*rig.Usher
	t       *testing.T
	backend string
	browser *rig.Browser
}

func newSite(t *testing.T, with settings) *site {
	server := mcp.NewServer(&mcp.Implementation{Name: "tools", Version: "1"}, nil)
	for _, name := range tools {
		server.AddTool(&mcp.Tool{Name: name, InputSchema: rig.JSON{"type": "object"}},
			func(context.Context, *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
				return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: "ran " + name}}}, nil
			})
	}
	handler := mcp.NewStreamableHTTPHandler(func(*http.Request) *mcp.Server { return server },
		&mcp.StreamableHTTPOptions{Stateless: true})
	s := &site{t: t, backend: rig.NewBackend(t, handler.ServeHTTP).URL}
	s.Usher = rig.Start(t, rig.Options{YAML: s.yaml(with)})
	s.browser = s.Browser(t)
	return s
}

func (s *site) yaml(with settings) string {
	return fmt.Sprintf("%s\nservers:\n"+
		"  notes: {backend: %q, %s}\n"+
		"  wiki: {backend: %[2]q, %[4]s}\n"+
		"  billing: {resource: %q, tools: [{name: %s}], %s}\n",
		with[""], s.backend, with["notes"], with["wiki"],
		s.backend+"/billing", strings.Join(tools, "}, {name: "), with["billing"])
}

func (s *site) reload(with settings) {
	s.t.Helper()
	before := len(s.Log())
	s.Reload(s.yaml(with))
	rig.Eventually(s.t, "the reload", func() bool { return strings.Contains(s.Log()[before:], `"reloaded"`) })
}

func (s *site) at(server string) string {
	if server == "billing" {
		return s.backend + "/billing"
	}
	return s.URL + "/" + server + "/mcp"
}

func (s *site) ask(scope string, servers ...string) url.Values {
	params := url.Values{"scope": {scope}}
	for _, server := range servers {
		params.Add("resource", s.at(server))
	}
	return params
}

func (s *site) resourceFlags(servers ...string) (flags []string) {
	for _, server := range servers {
		flags = append(flags, "--resource", s.at(server))
	}
	return flags
}

// public registers a client with every grant that it can have.
func (s *site) public() *rig.Client {
	return s.Register(s.t, rig.JSON{
		"grant_types": []string{oauth.GrantCode, oauth.GrantRefresh, oauth.GrantDevice, oauth.GrantExchange},
	})
}

// confidential adds a client with every grant.
func (s *site) confidential(name string, servers ...string) *rig.Client {
	flags := append(s.resourceFlags(servers...), "--redirect-uri", rig.Redirect)
	for _, grant := range []string{
		"authorization_code", "refresh_token", "device_code", "token_exchange", "client_credentials",
	} {
		flags = append(flags, "--grant", grant)
	}
	return s.AddClient(s.t, name, flags...)
}

func (s *site) set(c *rig.Client, flags ...string) {
	s.t.Helper()
	s.Run(append([]string{"client", "set", c.ID}, flags...)...).OK()
}

// open signs the admin in, if it must.
func (s *site) open(address string) *rig.Page {
	s.t.Helper()
	p := s.browser.Open(address)
	if p.IsSignIn() {
		return p.SignIn(rig.Admin, rig.Password)
	}
	return p
}

func (s *site) code(c *rig.Client, params url.Values, ticked ...string) string {
	s.t.Helper()
	p := s.open(c.AuthorizeURL(params))
	if p.IsConsent() {
		p = p.Allow(ticked...)
	}
	return p.Code()
}

func (s *site) login(c *rig.Client, params url.Values, ticked ...string) rig.Tokens {
	s.t.Helper()
	return c.Exchange(s.code(c, params, ticked...), nil).Tokens()
}

func (s *site) runs(server, token, tool string) bool {
	return strings.Contains(rig.CallTool(s.t, s.at(server), token, tool, nil).Body, "ran "+tool)
}

// opens wants token to run exactly these tools.
func (s *site) opens(server, token string, want ...string) {
	s.t.Helper()
	if got := slices.DeleteFunc(slices.Clone(tools), func(tool string) bool {
		return !s.runs(server, token, tool)
	}); !slices.Equal(got, want) {
		s.t.Errorf("on %s the token runs %q, want %q", server, got, want)
	}
}

func (s *site) refuses(server string, tokens ...string) {
	s.t.Helper()
	for _, token := range tokens {
		rig.Ping(s.t, s.at(server), token).Want(http.StatusUnauthorized)
	}
}

func grant(c *rig.Client, form, params url.Values) *rig.Response {
	maps.Copy(form, params)
	return c.Post("/oauth/token", form)
}

func machine(c *rig.Client, params url.Values) *rig.Response {
	return grant(c, url.Values{"grant_type": {oauth.GrantClientCredentials}}, params)
}

func exchange(c *rig.Client, kind, subject string, params url.Values) *rig.Response {
	return grant(c, url.Values{
		"grant_type":         {oauth.GrantExchange},
		"subject_token":      {subject},
		"subject_token_type": {kind},
	}, params)
}

func claims(t *testing.T, token string) rig.JSON {
	t.Helper()
	_, c := rig.DecodeJWT(t, token)
	return c
}

func want[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("no %q in %.1500s", part, text)
		}
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
