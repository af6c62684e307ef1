package client_test

import (
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/client"
)

func TestThePin(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name, server, endpoint string
		usually, strictly      bool
	}{
		{"same host", "mcp.example.com", "mcp.example.com:8443", true, true},
		{"sub to root", "mcp.example.com", "example.com", true, false},
		{"root to sub", "example.com", "login.example.com", true, false},
		{"siblings", "mcp.example.com", "login.example.com", true, false},
		{"siblings under a long suffix", "mcp.example.co.uk", "login.example.co.uk", true, false},
		{"another domain", "mcp.example.com", "example.net", false, false},
		{"the same ending", "example.com", "notexample.com", false, false},
		{"the same beginning", "example.com", "example.com.example.net", false, false},
		{"only a public suffix in common", "example.co.uk", "other.co.uk", false, false},
		{"only a private suffix in common", "a.github.io", "b.github.io", false, false},
		{"the private suffix itself", "a.github.io", "github.io", false, false},
		{"one owner under a private suffix", "mcp.a.github.io", "a.github.io", true, false},
		{"same IPv4", "192.0.2.1", "192.0.2.1:8443", true, true},
		{"IPv4 with the same ending", "192.0.2.1", "198.51.2.1", false, false},
		{"IPv6 in another spelling", "[2001:db8::1]", "[2001:DB8:0::1]", true, true},
		{"another IPv6", "[2001:db8::1]", "[2001:db8::2]", false, false},
		{"two names of loopback", "127.0.0.1", "localhost", false, false},
		{"case", "MCP.Example.com", "mcp.EXAMPLE.com", true, true},
		{"a final dot in the endpoint", "mcp.example.com", "mcp.example.com.", true, true},
		{"a final dot in the server", "mcp.example.com.", "mcp.example.com", true, true},
		{"final dots on other domains", "example.com.", "other.com.", false, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			for strict, passes := range map[bool]bool{false: c.usually, true: c.strictly} {
				w := newWorld(t, "https://"+c.server, "https://"+c.server)
				w.metadata["token_endpoint"] = "https://" + c.endpoint + "/token"
				if err := w.login(client.Config{StrictHostPin: strict}); passes {
					check(t, err)
					w.want(1, 1)
				} else {
					wantError(t, err, "token_endpoint host mismatch")
					w.wantOnlyDiscovery()
				}
			}
		})
	}
}

func TestARefusedHostIsStoredUntilItIsTrusted(t *testing.T) {
	t.Parallel()
	w := newWorld(t, "https://api.example.com", "https://example.net/login/oauth")
	w.metadata["token_endpoint"] = "https://example.net/token"
	w.metadata["revocation_endpoint"] = "https://example.net/revoke"
	delete(w.metadata, "registration_endpoint")
	err := w.login(client.Config{ClientID: "app", ClientSecret: "secret"})
	wantError(t, err, "token_endpoint host mismatch", w.server, `"https://example.net/token"`,
		"on example.net, not on api.example.com", "--trust-host example.net")
	w.wantOnlyDiscovery()
	if s := w.stored(); s.Error != err.Error() || len(s.Logins) > 0 {
		t.Fatalf("stored %+v", s)
	}

	wantError(t, w.login(client.Config{TrustHosts: []string{"Example.NET."}}), "--client-id")
	w.lifetime = instant
	check(t, w.login(client.Config{ClientID: "app"}))
	_, err = w.client(client.Config{}).Token()
	check(t, err)
	w.want(1, 2)
	if s := w.stored(); s.Error != "" || !slices.Equal(s.TrustHosts, []string{"example.net"}) {
		t.Fatalf("stored %+v", s)
	}

	other := client.Config{ServerURL: "https://other.example.com/mcp", ClientID: "app"}
	w.resource["resource"] = other.ServerURL
	wantError(t, w.login(other), "token_endpoint host mismatch")
	w.resource["resource"] = w.server
	check(t, w.client(client.Config{}).Logout(t.Context()))
	wantError(t, w.login(client.Config{ClientID: "app"}), "token_endpoint host mismatch")
	w.want(1, 2)
}

func TestEveryEndpointThatGetsACredentialIsPinned(t *testing.T) {
	t.Parallel()
	w := usualWorld(t)
	w.metadata["device_authorization_endpoint"] = "https://example.net/device"
	w.metadata["revocation_endpoint"] = "https://example.net/revoke"
	wantError(t, w.login(client.Config{Grant: "device_code"}), "device_authorization_endpoint host mismatch")
	strict := client.Config{Grant: "client_credentials", ClientID: "ci", ClientSecret: "s", StrictHostPin: true}
	wantError(t, w.login(strict), "token_endpoint host mismatch")
	w.wantOnlyDiscovery()

	w.lifetime = instant
	check(t, w.login(client.Config{}))
	_, err := w.client(client.Config{StrictHostPin: true}).Token()
	wantError(t, err, "token_endpoint host mismatch")
	w.want(1, 1)
	wantError(t, w.client(client.Config{}).Logout(t.Context()), "not revoked", "revocation_endpoint host mismatch")
	if len(w.received("/revoke")) > 0 {
		t.Error("the token went to the other host")
	}
}

func TestOnePartysSignInPageWithAnothersTokenEndpoint(t *testing.T) {
	t.Parallel()
	w := usualWorld(t)
	w.metadata["authorization_endpoint"] = "https://honest.example.org/authorize"
	w.metadata["authorization_response_iss_parameter_supported"] = false
	wantError(t, w.login(client.Config{}), "honest.example.org", "login.example.com", "no iss parameter")
	wantError(t, w.login(client.Config{TrustHosts: []string{"honest.example.org"}}), "no iss parameter")
	w.wantOnlyDiscovery()

	w.metadata["authorization_response_iss_parameter_supported"] = true
	w.respond = func(v url.Values) { v.Set("iss", "https://honest.example.org") }
	wantError(t, w.login(client.Config{}), "issuer mismatch")
	w.want(1, 0)

	w.metadata["authorization_response_iss_parameter_supported"] = false
	w.respond = func(v url.Values) { v.Del("iss") }
	check(t, w.login(client.Config{TrustHosts: []string{"honest.example.org", "login.example.com"}}))
}

func TestMetadataThatIsRefused(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		member string
		value  any
		want   string
	}{
		{"resource", "https://other.example.com/mcp", "resource mismatch"},
		{"authorization_servers", []string{"https://10.0.0.5"}, "not a public address"},
		{"authorization_servers", []string{"https://[fd00::5]"}, "not a public address"},
		{"authorization_servers", []string{"https://localhost."}, "not a public address"},
		{"authorization_servers", []string{"http://login.example.com"}, "not an https URL"},
		{"issuer", "https://other.example.com", "issuer mismatch"},
		{"code_challenge_methods_supported", []string{"plain"}, "S256"},
		{"code_challenge_methods_supported", nil, "S256"},
		{"token_endpoint", "http://login.example.com/token", "not an https URL"},
		{"token_endpoint", "https://login.example.com@example.net/token", "not an https URL"},
		{"registration_endpoint", "https://127.0.0.1/register", "not a public address"},
		{"authorization_endpoint", "https://10.0.0.5/authorize", "not a public address"},
		{"authorization_endpoint", "http://127.0.0.1/authorize", "not an https URL"},
		{"authorization_endpoint", "file:///tmp/page", "not an https URL"},
		{"authorization_endpoint", "javascript:alert(1)", "not an https URL"},
	} {
		t.Run(c.member, func(t *testing.T) {
			t.Parallel()
			w := usualWorld(t)
			if w.resource[c.member] != nil {
				w.resource[c.member] = c.value
			} else {
				w.metadata[c.member] = c.value
			}
			wantError(t, w.login(client.Config{}), c.want)
			w.wantOnlyDiscovery()
			isForeign := func(r request) bool { return !strings.HasSuffix(r.host, ".example.com") }
			if i := slices.IndexFunc(w.requests, isForeign); i >= 0 {
				t.Errorf("%s received a request", w.requests[i].host)
			}
		})
	}
}

func TestNoRedirectIsFollowed(t *testing.T) {
	t.Parallel()
	for _, path := range []string{"/mcp", "/.well-known/oauth-authorization-server", "/register", "/token"} {
		for _, redirect := range []int{http.StatusFound, http.StatusTemporaryRedirect} {
			w := usualWorld(t)
			w.routes[path] = http.RedirectHandler("https://other.example.com/elsewhere", redirect).ServeHTTP
			status, err := w.call(w.client(client.Config{}), "")
			if status == 200 || len(w.received(path)) != 1 || len(w.received("/elsewhere")) > 0 {
				t.Errorf("%d at %s: the call ended with %d, %v after %v", redirect, path, status, err, w.requests)
			}
		}
	}
}

func TestTheIssParameter(t *testing.T) {
	t.Parallel()
	const issuer = "https://login.example.com"
	for _, c := range []struct {
		name               string
		iss                []string
		advertised, passes bool
	}{
		{"right", []string{issuer}, true, true},
		{"absent", nil, true, false},
		{"absent and not advertised", nil, false, true},
		{"wrong and not advertised", []string{"https://example.net"}, false, false},
		{"empty", []string{""}, false, false},
		{"with the slash that discovery tolerates", []string{issuer + "/"}, true, false},
		{"in capitals", []string{strings.ToUpper(issuer)}, true, false},
		{"twice", []string{issuer, "https://example.net"}, true, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			w := usualWorld(t)
			w.resource["authorization_servers"] = []string{issuer + "/"}
			w.metadata["authorization_response_iss_parameter_supported"] = c.advertised
			w.respond = func(v url.Values) { v["iss"] = c.iss }
			if c.passes {
				check(t, w.login(client.Config{}))
				return
			}
			wantError(t, w.login(client.Config{}), "issuer mismatch")
			w.respond = func(v url.Values) { v["iss"], v["error"] = c.iss, []string{"forged"} }
			err := w.login(client.Config{})
			if err == nil || strings.Contains(err.Error()+w.output.String(), "forged") {
				t.Errorf("another issuer's error was believed: %v\n%s", err, &w.output)
			}
			w.want(2, 0)
		})
	}
}
