package operator

import (
	"context"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/safehttp"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// reachOnly returns a Guard whose requests all end at site, through a proxy, so that no name is looked up.
func reachOnly(t *testing.T, site *httptest.Server) *safehttp.Guard {
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		far, err := net.Dial("tcp", site.Listener.Addr().String())
		if err != nil {
			t.Error(err)
			return
		}
		near, _, err := http.NewResponseController(w).Hijack()
		if err != nil {
			t.Error(err)
			return
		}
		_, _ = io.WriteString(near, "HTTP/1.1 200 OK\r\n\r\n")
		go func() { _, _ = io.Copy(far, near); _ = far.Close() }()
		_, _ = io.Copy(near, far)
		_ = near.Close()
	}))
	t.Cleanup(proxy.Close)
	for name, value := range map[string]string{"HTTPS_PROXY": proxy.URL, "NO_PROXY": ""} {
		t.Setenv(name, value)
		t.Setenv(strings.ToLower(name), value)
	}
	roots := filepath.Join(t.TempDir(), "roots.pem")
	certificate := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: site.Certificate().Raw})
	must(t, os.WriteFile(roots, certificate, 0o600))
	g, err := safehttp.New(safehttp.Options{CAFile: roots})
	must(t, err)
	return g
}

func TestProofInDNS(t *testing.T) {
	const issuer, resource = "https://auth.example.org", "https://example.com/mcp"
	mux := http.NewServeMux()
	mux.HandleFunc("/.well-known/oauth-protected-resource/mcp", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_, _ = fmt.Fprintf(w, `{"resource": %q, "authorization_servers": [%q]}`, resource, issuer)
	})
	site := httptest.NewTLSServer(mux)
	defer site.Close()
	st, err := store.Open(t.Context(), filepath.Join(t.TempDir(), "usher.db"))
	must(t, err)
	s := &Service{
		Store:      st,
		Audit:      audit.Log(slog.New(slog.DiscardHandler)),
		Configured: store.Deployment{Issuer: issuer},
		Outbound:   reachOnly(t, site),
	}
	defer func() { must(t, s.Close()) }()
	added, err := s.AddServer(t.Context(), resource, "", false)
	must(t, err)

	for _, c := range []struct {
		records []string
		err     error
		want    string // empty: it is verified
	}{
		{nil, errors.New("no such host"), "cannot be read (no such host)"},
		{[]string{"usher-verification=another"}, nil, "does not hold the proof"},
		{[]string{added.Proof + "x"}, nil, "does not hold the proof"},
		{[]string{"v=spf1 -all", added.Proof}, nil, ""},
	} {
		s.LookupTXT = func(_ context.Context, name string) ([]string, error) {
			if name != "_usher-verification.example.com." {
				t.Errorf("looked up %q", name)
			}
			return c.records, c.err
		}
		_, err := s.VerifyServer(t.Context(), "example.com")
		if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("records %q: got %v, want %q", c.records, err, c.want)
		}
		servers, err := s.Servers(t.Context())
		must(t, err)
		if servers[0].Verified != (c.want == "") {
			t.Errorf("records %q: stored %+v", c.records, servers[0])
		}
	}
}
