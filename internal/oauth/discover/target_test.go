package discover_test

import (
	"encoding/json"
	"errors"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/usher-mcp/usher/internal/oauth/discover"
	"github.com/usher-mcp/usher/internal/support/safehttp"
)

func target(t *testing.T, server string, trusted ...string) (discover.Target, *http.Client) {
	t.Helper()
	u, err := discover.ParseServer(server)
	if err != nil {
		t.Fatal(err)
	}
	typed := discover.Target{URL: u, Trusted: trusted}
	c, err := typed.Client(nil)
	if err != nil {
		t.Fatal(err)
	}
	return typed, c
}

func TestWhatAUserMayType(t *testing.T) {
	for raw, want := range map[string]string{
		"HTTPS://MCP.Example.com:443/Mcp?key=1": "https://mcp.example.com/Mcp",
		"http://[::1]:8080/mcp":                 "http://[::1]:8080/mcp",
		"https://bücher.example":                "https://xn--bcher-kva.example",
		"mcp.example.com":                       "",
		"http://example.com":                    "",
		"https://alice:pw@example.com":          "", "https://example.com/#": "", "file:///mcp": "",
	} {
		u, err := discover.ParseServer(raw)
		if (err != nil) != (want == "") || err == nil && (discover.Target{URL: u}).Name() != want {
			t.Errorf("the server %s gives %v, %v", raw, u, err)
		}
	}
	for raw, want := range map[string]string{
		"Example.COM.":        "example.com",
		"[fd00::1]":           "fd00::1",
		"":                    "",
		"*.example.com":       "",
		"example.com:443":     "",
		"https://example.com": "",
		"10.0.0.0/8":          "",
	} {
		if got, err := discover.ParseHost(raw); got != want || (err != nil) != (want == "") {
			t.Errorf("the host %q gives %q, %v", raw, got, err)
		}
	}
}

// The typed server is never contacted: each request is for the test's own listener.
func TestOnlyWhatWasTypedLeadsToAPrivateAddress(t *testing.T) {
	var connections atomic.Int32
	s := httptest.NewUnstartedServer(http.NotFoundHandler())
	s.Config.ConnState = func(_ net.Conn, state http.ConnState) {
		if state == http.StateNew {
			connections.Add(1)
		}
	}
	s.StartTLS()
	defer s.Close()
	for _, c := range []struct {
		server  string
		trusted []string
		reaches bool
	}{
		{"https://mcp.example.com", nil, false},
		{"https://10.0.0.5", nil, false},
		{"https://10.0.0.5", []string{"127.0.0.1"}, true},
		{"http://127.0.0.1:1", nil, true},
	} {
		before := connections.Load()
		_, client := target(t, c.server, c.trusted...)
		err := discover.JSON(t.Context(), client, s.URL, new(any)) // at best the certificate is refused
		if errors.Is(err, safehttp.ErrBlocked) == c.reaches || (connections.Load() > before) != c.reaches {
			t.Errorf("%s, trusting %v: %v", c.server, c.trusted, err)
		}
	}
}

func TestTheOrderOfDiscovery(t *testing.T) {
	var asked []string
	s := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		asked = append(asked, strings.Replace(r.URL.Path, "/.well-known/", "~", 1))
		http.NotFound(w, r)
	}))
	defer s.Close()
	typed, c := target(t, s.URL+"/a/mcp")
	_, _, err := typed.Resource(t.Context(), c, discover.Challenge{Metadata: s.URL + "/named"})
	if err == nil || errors.Is(err, discover.ErrAbsent) {
		t.Errorf("a named document that is missing must not lead to the fallback: %v", err)
	}
	if _, _, err := typed.Resource(t.Context(), c, discover.Challenge{}); !errors.Is(err, discover.ErrAbsent) {
		t.Errorf("without metadata: %v", err)
	}
	if _, err := discover.Server(t.Context(), c, s.URL+"/tenant"); !errors.Is(err, discover.ErrAbsent) {
		t.Errorf("without metadata: %v", err)
	}
	if m, guessed, err := typed.Legacy(t.Context(), c); err != nil || !guessed || m.TokenEndpoint != s.URL+"/token" {
		t.Errorf("the fallback is %+v, %v", m, err)
	}
	if want := []string{
		"/named", "~oauth-protected-resource/a/mcp", "~oauth-protected-resource",
		"~oauth-authorization-server/tenant", "~openid-configuration/tenant", "/tenant~openid-configuration",
		"~oauth-authorization-server", "~openid-configuration",
	}; !slices.Equal(asked, want) {
		t.Errorf("asked for %q, want %q", asked, want)
	}
}

func TestWhichResourceMetadataMayName(t *testing.T) {
	const root = "/.well-known/oauth-protected-resource"
	for _, c := range []struct {
		at, names string
		passes    bool
	}{
		{root + "/a/mcp", "/a/mcp", true}, {root + "/a/mcp", "/a/mcp/", true}, {root, "", true}, {root, "/a/mcp", true},
		{root + "/a/mcp", "", false}, {root + "/a/mcp", "/b/mcp", false}, {root + "/a/m", "/a/m", false},
	} {
		s := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			_ = json.NewEncoder(w).Encode(map[string]any{
				"resource":              "http://" + r.Host + c.names,
				"authorization_servers": []string{"http://" + r.Host},
			})
		}))
		typed, client := target(t, s.URL+"/a/mcp")
		_, _, err := typed.Resource(t.Context(), client, discover.Challenge{Metadata: s.URL + c.at})
		if (err == nil) != c.passes {
			t.Errorf("%q at %s: %v", c.names, c.at, err)
		}
		s.Close()
	}
}
