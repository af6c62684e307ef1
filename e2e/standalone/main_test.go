// Package standalone tests Usher as the authorization server of programs that check its tokens themselves.
package standalone

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/guard"
)

func TestMain(m *testing.M) { rig.Main(m) }

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// wantFields compares the members of got that want names. A nil means absent.
func wantFields(t testing.TB, got, want rig.JSON) {
	t.Helper()
	for name, value := range want {
		if rig.Text(t, got[name]) != rig.Text(t, value) {
			t.Errorf("%s is %v, want %v, in %v", name, got[name], value, got)
		}
	}
}

func wantText(t testing.TB, got, want string) {
	t.Helper()
	if !strings.Contains(got, want) {
		t.Errorf("%q is not in %q", want, got)
	}
}

// part returns a JWT's header (0) or claims (1).
func part(t testing.TB, token string, i int) (v rig.JSON) {
	t.Helper()
	text, err := base64.RawURLEncoding.DecodeString(strings.Split(token, ".")[i])
	check(t, err)
	check(t, json.Unmarshal(text, &v))
	return v
}

// site is a server whose address is known before its handler is.
type site struct {
	Resource string
	handler  atomic.Pointer[http.Handler]
}

func newSite(t testing.TB) *site {
	s := new(site)
	s.serve(http.NotFoundHandler())
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		(*s.handler.Load()).ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)
	s.Resource = server.URL + "/mcp"
	return s
}

func (s *site) serve(h http.Handler) { s.handler.Store(&h) }

// protect puts a new Guard before a handler that answers with its caller.
func (s *site) protect(t testing.TB, c guard.Config) {
	t.Helper()
	c.Resource, c.Tools, c.Logger = s.Resource, []guard.Tool{{Name: "read"}, {Name: "write"}},
		slog.New(slog.DiscardHandler)
	g, err := guard.New(c)
	check(t, err)
	s.serve(g.Protect(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_ = json.NewEncoder(w).Encode(guard.CallerFrom(r.Context()))
	})))
}

// settings has s, with tokens of this format, and two servers behind the gateway.
func (s *site) settings(t testing.TB, format string) string {
	return fmt.Sprintf(`servers:
  own: {resource: %q, token_format: %s, tools: [{name: read}, {name: write}]}
  mcp: {backend: %[3]q, token_format: %[2]s, path: /mcp, default: true}
  other: {backend: %[3]q}
`, s.Resource, format, rig.NewBackend(t, nil).URL)
}

func ask(resource, scope string) url.Values {
	return url.Values{"resource": {resource}, "scope": {scope}}
}

func addMachine(t testing.TB, u *rig.Usher, name, resource string, flags ...string) *rig.Client {
	t.Helper()
	return u.AddClient(t, name, append([]string{"--grant", "client_credentials", "--resource", resource}, flags...)...)
}

func machineToken(c *rig.Client, resource string) *rig.Response {
	return c.Post("/oauth/token", url.Values{"grant_type": {"client_credentials"}, "resource": {resource}})
}

func introspect(c *rig.Client, token string, headers ...string) *rig.Response {
	return c.Post("/oauth/introspect", url.Values{"token": {token}}, headers...)
}

func wantInactive(t testing.TB, c *rig.Client, token string) {
	t.Helper()
	if got := introspect(c, token).Want(200).JSON(); rig.Text(t, got) != `{"active":false}` {
		t.Errorf("%s learned %v", c.ID, got)
	}
}

var confidential = rig.JSON{"token_endpoint_auth_method": "client_secret_basic"}
