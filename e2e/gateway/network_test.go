package gateway_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/usher-mcp/usher/e2e/rig"
)

// privateBackend serves rig.Answer over TLS. Its certificate, which is in caFile, is for 127.0.0.1 and backend.test.
func privateBackend(t *testing.T) (server *httptest.Server, caFile string) {
	public, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		t.Fatal(err)
	}
	template := &x509.Certificate{
		DNSNames:    []string{"backend.test"},
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotAfter:    time.Now().Add(time.Hour),
	}
	signed, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	if err != nil {
		t.Fatal(err)
	}
	server = httptest.NewUnstartedServer(http.HandlerFunc(rig.Answer))
	server.TLS = &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{signed}, PrivateKey: private}}}
	server.StartTLS()
	t.Cleanup(server.Close)
	caFile = filepath.Join(t.TempDir(), "ca.pem")
	certificate := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: signed})
	if err := os.WriteFile(caFile, certificate, 0o600); err != nil {
		t.Fatal(err)
	}
	return server, caFile
}

func wantLog(t *testing.T, u *rig.Usher, text string) {
	t.Helper()
	rig.Eventually(t, "a log with "+text, func() bool { return strings.Contains(u.Log(), text) })
}

func wantListedTool(t *testing.T, u *rig.Usher, path, tool string) {
	t.Helper()
	rig.Eventually(t, "the tool "+tool+" in the metadata", func() bool {
		return strings.Contains(rig.Get(t, u.URL+"/.well-known/oauth-protected-resource"+path).Body, `"`+tool+`"`)
	})
}

func TestTheCAFileCoversBackends(t *testing.T) {
	t.Parallel()
	backend, caFile := privateBackend(t)
	u := rig.Start(t, rig.Options{Args: []string{backend.URL + "/mcp"}})
	token := u.Register(t, nil).Login(nil).Access
	echo(t, u.MCP, token, "hello").Want(502)
	wantLog(t, u, "unknown authority; add that to network.ca_file")

	u.YAML = fmt.Sprintf("network: {ca_file: %q}", caFile)
	u.Restart()
	wantText(t, echo(t, u.MCP, token, "hello").Want(200).Body, "hello")
	wantListedTool(t, u, "/mcp", "echo")
}

func TestAServerCanUseTheProxy(t *testing.T) {
	t.Parallel()
	backend, caFile := privateBackend(t)
	proxy := rig.TunnelTo(t, backend.Listener.Addr().String())
	address := strings.TrimSuffix(proxy.URL, "/mcp")
	u := rig.Start(t, rig.Options{
		Env: []string{"HTTPS_PROXY=" + address, "HTTP_PROXY=" + address, "NO_PROXY=", "no_proxy="},
		YAML: fmt.Sprintf(`
network: {ca_file: %q}
servers:
  secure: {backend: "https://backend.test/mcp", use_proxy: true}
  plain: {backend: "http://backend.test/mcp", use_proxy: true}
  near: {backend: "%s/mcp", use_proxy: true}
`, caFile, backend.URL),
	})
	client := u.Register(t, nil)
	for _, path := range []string{"/secure/mcp", "/plain/mcp", "/near/mcp"} {
		token := client.Login(url.Values{"resource": {u.URL + path}}).Access
		wantText(t, echo(t, u.URL+path, token, "hello").Want(200).Body, "hello")
		wantListedTool(t, u, path, "echo")
	}
	for _, got := range proxy.Received() {
		if got.URI != "backend.test:443" && got.URI != "http://backend.test/mcp" {
			t.Errorf("the proxy was asked for %s", got.URI)
		}
	}
	if log := u.Log(); strings.Count(log, "use_proxy has no effect") != 1 || strings.Contains(log, "unreachable") {
		t.Errorf("want one warning, for the backend on loopback:\n%s", log)
	}
}
