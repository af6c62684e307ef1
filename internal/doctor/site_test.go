package doctor

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/usher-mcp/usher/client"
	"github.com/usher-mcp/usher/internal/support/httpx"
)

const (
	origin       = "https://mcp.one.test"
	sibling      = "https://id.one.test"
	stranger     = "https://id.two.test"
	resourcePath = "/.well-known/oauth-protected-resource/mcp"
	serverPath   = "/.well-known/oauth-authorization-server"
	day          = 24 * time.Hour
)

// site is a sound MCP server and issuer until a test changes it. Its transport
// resolves no name: whatever the URL, it connects to the site's loopback listener.
type site struct {
	cfg              client.Config
	challenge        string
	resource, server map[string]any
	routes           map[string]http.HandlerFunc // by path
	cors             func(http.Handler) http.Handler
	tools            http.Handler
	certificate      x509.Certificate
	untrusted        bool

	home     string
	mu       sync.Mutex
	requests []string // "METHOD host/path"
}

func newSite(t *testing.T) *site {
	s := &site{
		home:      t.TempDir(),
		challenge: `Bearer resource_metadata="` + origin + resourcePath + `", scope="read"`,
		resource:  map[string]any{"resource": origin + "/mcp", "authorization_servers": []string{origin}},
		server: map[string]any{
			"issuer": origin, "authorization_endpoint": origin + "/authorize", "token_endpoint": origin + "/token",
			"registration_endpoint": origin + "/register", "code_challenge_methods_supported": []string{"S256"},
			"token_endpoint_auth_methods_supported": []string{"none"}, "client_id_metadata_document_supported": true,
			"authorization_response_iss_parameter_supported": true,
		},
		cors:  httpx.CORS{Origins: []string{"*"}}.Wrap,
		tools: mcp.NewStreamableHTTPHandler(oneTool, &mcp.StreamableHTTPOptions{DisableLocalhostProtection: true}),
		certificate: x509.Certificate{
			DNSNames:  []string{"*.one.test", "*.two.test"},
			NotBefore: time.Now().Add(-80 * day),
			NotAfter:  time.Now().Add(80 * day),
		},
	}
	s.cfg = client.Config{
		ServerURL: origin + "/mcp",
		Store:     client.FileStore(s.home),
		Output:    io.Discard,
		OpenURL:   s.browse,
	}
	s.routes = map[string]http.HandlerFunc{
		"/mcp": s.mcp, resourcePath: document(s.resource), serverPath: document(s.server), "/authorize": reply(400),
		"/register": document(map[string]any{"client_id": "app"}),
		"/token":    document(map[string]any{"access_token": "good", "token_type": "Bearer"}),
	}
	return s
}

func oneTool(*http.Request) *mcp.Server {
	server := mcp.NewServer(&mcp.Implementation{Name: "site"}, nil)
	server.AddTool(&mcp.Tool{Name: "echo", InputSchema: map[string]any{"type": "object"}}, nil)
	return server
}

func (s *site) mcp(w http.ResponseWriter, r *http.Request) {
	if r.Header.Get("Authorization") == "Bearer good" {
		s.tools.ServeHTTP(w, r)
		return
	}
	if s.challenge != "" {
		w.Header().Set("WWW-Authenticate", s.challenge)
	}
	w.WriteHeader(http.StatusUnauthorized)
}

// browse is a user who allows access.
func (s *site) browse(address string) error {
	s.note("BROWSE " + address)
	page, err := url.Parse(address)
	if err != nil {
		return err
	}
	q := page.Query()
	response := url.Values{"code": {"c"}, "state": {q.Get("state")}, "iss": {origin}}
	res, err := http.Get(q.Get("redirect_uri") + "?" + response.Encode())
	if err != nil {
		return err
	}
	return res.Body.Close()
}

func (s *site) note(request string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.requests = append(s.requests, request)
}

// count returns how many requests held part.
func (s *site) count(part string) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return strings.Count(strings.Join(s.requests, "\n"), part)
}

func document(v map[string]any) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(v)
	}
}

func reply(status int, headers ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		for i := 0; i < len(headers); i += 2 {
			w.Header().Set(headers[i], headers[i+1])
		}
		w.WriteHeader(status)
	}
}

func (s *site) start(t *testing.T) *httptest.Server {
	t.Helper()
	public, key, err := ed25519.GenerateKey(nil)
	must(t, err)
	der, err := x509.CreateCertificate(rand.Reader, &s.certificate, &s.certificate, public, key)
	must(t, err)
	leaf, err := x509.ParseCertificate(der)
	must(t, err)
	roots := x509.NewCertPool()
	if !s.untrusted {
		roots.AddCert(leaf)
	}
	mux := http.NewServeMux()
	for path, h := range s.routes {
		mux.Handle(path, h)
	}
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.note(r.Method + " " + r.Host + r.URL.Path)
		s.cors(mux).ServeHTTP(w, r)
	}))
	server.TLS = &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: key}}}
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	transport := &http.Transport{
		TLSClientConfig: &tls.Config{RootCAs: roots},
		DialContext: func(ctx context.Context, network, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, network, server.Listener.Addr().String())
		},
	}
	t.Cleanup(func() { transport.CloseIdleConnections(); server.Close() })
	s.cfg.Transport = transport
	return server
}

func (s *site) run(t *testing.T, login bool) *Report {
	t.Helper()
	if s.cfg.Transport == nil {
		s.start(t)
	}
	r, err := Run(t.Context(), s.cfg, login)
	must(t, err)
	return r
}

// want fails unless a line of the form "status step: detail Fix: fix" begins with head and holds part.
func want(t *testing.T, r *Report, head, part string) {
	t.Helper()
	var lines []string
	for _, c := range r.Checks {
		line := string(c.Status) + " " + c.Step + ": " + c.Detail + " Fix: " + c.Fix
		if strings.HasPrefix(line, head+":") && strings.Contains(line, part) {
			return
		}
		lines = append(lines, line)
	}
	t.Errorf("no %q with %q in:\n%s", head, part, strings.Join(lines, "\n"))
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
