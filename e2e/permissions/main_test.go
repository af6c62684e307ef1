// Package permissions tests rules, scopes, consent and filtered lists on the built binary.
package permissions

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

func settings(servers string, args ...any) string {
	return "rate_limits: {enabled: false}\nservers:\n" + fmt.Sprintf(servers, args...)
}

// sdkServer has these tools, in pages of 100, and a prompt and a resource each that are public and secret.
func sdkServer(tools ...string) func(*http.Request) *mcp.Server {
	s := mcp.NewServer(&mcp.Implementation{Name: "files", Version: "1"}, &mcp.ServerOptions{PageSize: 100})
	for _, name := range tools {
		hints := &mcp.ToolAnnotations{ReadOnlyHint: strings.HasPrefix(name, "read")}
		s.AddTool(
			&mcp.Tool{
				Name:        name,
				Description: "Does <b>" + name,
				InputSchema: rig.JSON{"type": "object"},
				Annotations: hints,
			},
			func(context.Context, *mcp.CallToolRequest) (*mcp.CallToolResult, error) {
				return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: "ran " + name}}}, nil
			},
		)
	}
	for _, name := range []string{"public", "secret"} {
		s.AddPrompt(&mcp.Prompt{Name: name},
			func(context.Context, *mcp.GetPromptRequest) (*mcp.GetPromptResult, error) {
				return &mcp.GetPromptResult{}, nil
			})
		s.AddResource(&mcp.Resource{Name: name, URI: "file:///" + name + "/a"},
			func(context.Context, *mcp.ReadResourceRequest) (*mcp.ReadResourceResult, error) {
				return &mcp.ReadResourceResult{Contents: []*mcp.ResourceContents{{Text: name}}}, nil
			})
	}
	return func(*http.Request) *mcp.Server { return s }
}

func streamable(tools ...string) http.HandlerFunc {
	return mcp.NewStreamableHTTPHandler(sdkServer(tools...), &mcp.StreamableHTTPOptions{Stateless: true}).ServeHTTP
}

// person keeps a browser, so that each user signs in once.
type person struct {
	usher   *rig.Usher
	name    string
	browser *rig.Browser
}

func newPerson(t *testing.T, u *rig.Usher, name string) person { return person{u, name, u.Browser(t)} }

// ask returns the page that follows signing in.
func (p person) ask(t *testing.T, c *rig.Client, scope string, paths ...string) *rig.Page {
	t.Helper()
	params := url.Values{"scope": {scope}}
	for _, path := range paths {
		params.Add("resource", p.usher.URL+path)
	}
	page := p.browser.In(t).Open(c.AuthorizeURL(params))
	if page.IsSignIn() {
		page = page.SignIn(p.name, rig.Password)
	}
	return page
}

func (p person) token(t *testing.T, scope string, paths ...string) string {
	t.Helper()
	c := p.usher.Register(t, nil)
	return c.Exchange(p.ask(t, c, scope, paths...).Allow().Code(), nil).Tokens().Access
}

func offered(p *rig.Page) []string { return p.Form("decision").Values["scope"] }

func wantSet(t *testing.T, got []string, want ...string) {
	t.Helper()
	if !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))) {
		t.Errorf("got %q, want %q", got, want)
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

func result(t *testing.T, r *rig.Response) rig.JSON {
	t.Helper()
	v, ok := r.Want(http.StatusOK).RPC()["result"].(rig.JSON)
	if !ok {
		t.Fatalf("no result in %.500s", r.Body)
	}
	return v
}

func listed(t *testing.T, endpoint, token, kind string) (names []string) {
	t.Helper()
	items, _ := result(t, rig.Call(t, endpoint, token, kind+"/list", nil))[kind].([]any)
	for _, item := range items {
		object, _ := item.(rig.JSON)
		names = append(names, fmt.Sprint(object["name"]))
	}
	return names
}

// wantForbidden wants an error with the request's id, and nothing that a client would sign in again for.
func wantForbidden(t *testing.T, r *rig.Response) {
	t.Helper()
	if m := r.Want(http.StatusOK).RPC(); m["error"] == nil || m["id"] != 1.0 || r.Header.Get("WWW-Authenticate") != "" {
		t.Errorf("not a plain refusal: %v %s", r.Header, r.Body)
	}
}

var scopeParameter = regexp.MustCompile(`\bscope="([^"]*)"`)

// challenged returns the scope of a step-up challenge.
func challenged(t *testing.T, r *rig.Response) string {
	t.Helper()
	challenge := r.Want(http.StatusForbidden).Header.Get("WWW-Authenticate")
	wantText(t, challenge, `error="insufficient_scope"`, `/.well-known/oauth-protected-resource`+r.URL.Path+`"`)
	scope := scopeParameter.FindStringSubmatch(challenge)
	if scope == nil || r.JSON()["id"] != 1.0 {
		t.Fatalf("no scope or no id: %s %s", challenge, r.Body)
	}
	return scope[1]
}

// wantSeen looks at every request, because Usher's own listing may be the latest.
func wantSeen(t *testing.T, b *rig.Backend, body string) {
	t.Helper()
	if !slices.ContainsFunc(b.Received(), func(r rig.Received) bool { return r.Body == body }) {
		t.Errorf("the backend did not receive %s", body)
	}
}

func wantUnseen(t *testing.T, b *rig.Backend, text string) {
	t.Helper()
	for _, r := range b.Received() {
		if strings.Contains(r.Body, text) {
			t.Errorf("the backend received %.300s", r.Body)
		}
	}
}
