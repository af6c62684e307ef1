package app

import (
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/support/httpx"
)

const (
	issuer       = "http://127.0.0.1:9"
	bigResource  = "https://big.example.com/mcp"
	manyTools    = 2000
	spareServers = 4 // with one more, as many as may read manyTools scopes
	formType     = "application/x-www-form-urlencoded"
)

// site is an App with every route, which requests reach without a network.
type site struct {
	*App
	t    testing.TB
	data string
}

// newSite starts an App with a provider, a server behind the gateway, and one that has manyTools.
func newSite(t testing.TB, rateLimits string) *site {
	provider := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		self := "http://" + r.Host
		httpx.WriteJSON(w, http.StatusOK, map[string]string{
			"issuer":                 self,
			"authorization_endpoint": self + "/a",
			"token_endpoint":         self + "/t",
			"jwks_uri":               self + "/k",
		})
	}))
	t.Cleanup(provider.Close)
	settings := fmt.Sprintf(`
rate_limits: %s
metrics: {token: a-token-for-the-metrics}
providers:
  corp: {type: oidc, issuer: %q, client_id: usher, client_secret: secret, allow: ["*"]}
workloads:
  ci: {issuer: %[2]q, client: ci, claims: {sub: one}}
servers:
  mcp: {backend: %[2]q, path: /mcp}
  big: {resource: %[3]q, tools: [%[4]s]}
`, rateLimits, provider.URL, bigResource, strings.Join(toolNames(), ", "))
	for i := range spareServers {
		settings += fmt.Sprintf("  spare%d: {resource: %q, tools: [one]}\n", i, spareResource(i))
	}

	s := &site{t: t, data: filepath.Join(t.TempDir(), "data")}
	file := filepath.Join(t.TempDir(), "usher.yaml")
	s.check(os.WriteFile(file, []byte(settings), 0o600))
	cfg, err := config.Load(config.Overrides{File: file, URL: issuer, Data: s.data})
	s.check(err)
	s.App, err = New(t.Context(), cfg, Options{Log: slog.New(slog.NewJSONHandler(io.Discard, nil))})
	s.check(err)
	t.Cleanup(func() { s.check(s.Close()) })

	var tools []policy.Tool
	for _, name := range toolNames() {
		tools = append(tools, policy.Tool{Name: name})
	}
	s.servers.All().Named("mcp").Catalog.Set(tools) // its backend lists none
	return s
}

func spareResource(i int) string { return fmt.Sprintf("https://spare%d.example.com/mcp", i) }

func toolNames() (names []string) {
	for i := range manyTools {
		names = append(names, fmt.Sprintf("a_tool_of_the_server_%04d", i))
	}
	return names
}

func (s *site) check(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

// routes returns every pattern of the router, and every path of the gateway.
func (s *site) routes() []string { return append(s.router.Patterns(), s.gateway.Paths()...) }

// reply records a reply, and the deadlines that were set for it.
type reply struct {
	*httptest.ResponseRecorder
	readBy, writeBy time.Time
}

func (r *reply) SetReadDeadline(t time.Time) error  { r.readBy = t; return nil }
func (r *reply) SetWriteDeadline(t time.Time) error { r.writeBy = t; return nil }

// newRequest takes headers as pairs of name and value. A body is a form unless they say otherwise.
func newRequest(method, target, body string, headers ...string) *http.Request {
	r := httptest.NewRequest(method, issuer+target, strings.NewReader(body))
	r.Header.Set("Content-Type", formType)
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	return r
}

func (s *site) send(r *http.Request) *reply {
	w := &reply{ResponseRecorder: httptest.NewRecorder()}
	s.ServeHTTP(w, r)
	return w
}
