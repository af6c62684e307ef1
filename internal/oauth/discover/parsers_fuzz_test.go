package discover_test

import (
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/discover"
)

func FuzzAServersURLIsSecureAndStable(f *testing.F) {
	for _, raw := range []string{
		"https://MCP.example.com:443/mcp?key=1",
		"http://[::1]:80/",
		"http://example.com/mcp",
		"https://bücher.example/a%2Fb",
		"https://u:p@example.com",
		"https://[fe80::1%25eth0]/",
		"https://[::%25\x80]",
	} {
		f.Add(raw)
	}
	f.Fuzz(func(t *testing.T, raw string) {
		u, err := discover.ParseServer(raw)
		if err != nil {
			return
		}
		again, err := discover.ParseServer(u.String())
		if err != nil || again.String() != u.String() || !oauth.IsSecure(u.String()) {
			t.Errorf("%q becomes %q, and then %v, %v", raw, u, again, err)
		}
	})
}

func FuzzATrustedHostOpensThatHostAlone(f *testing.F) {
	for _, raw := range []string{
		"Login.Example.com.",
		"[2001:db8::1]",
		"192.0.2.1",
		"*.example.com",
		"example.com:443",
		"10.0.0.0/8",
		"bücher.example",
		"",
	} {
		f.Add(raw)
	}
	server := &url.URL{Scheme: "https", Host: "mcp.test"}
	f.Fuzz(func(t *testing.T, raw string) {
		host, err := discover.ParseHost(raw)
		if err != nil {
			return
		}
		target := discover.Target{URL: server, Trusted: []string{host}, Strict: true}
		own := &url.URL{Scheme: "https", Host: net.JoinHostPort(host, "443")}
		if err := target.Pin("token_endpoint", own.String()); err != nil {
			t.Errorf("%q does not open its own host: %v", raw, err)
		}
		if host != "other.test" && target.Pin("token_endpoint", "https://other.test/token") == nil {
			t.Errorf("%q opens another host", raw)
		}
	})
}

func FuzzAChallengeComesFromAnOAuthScheme(f *testing.F) {
	for _, header := range []string{
		`Bearer resource_metadata="https://a.example/m", scope="a  b", error=insufficient_scope`,
		`Basic realm="Bearer", scope="a"`,
		`DPoP algs="ES256", Basic`,
		`Bearer scope="\`,
		`,=`,
	} {
		f.Add(header)
	}
	f.Fuzz(func(t *testing.T, header string) {
		res := &http.Response{StatusCode: http.StatusUnauthorized, Header: http.Header{"Www-Authenticate": {header}}}
		c := discover.ChallengeOf(res)
		lower := strings.ToLower(header)
		if c.OnlyDPoP && !strings.Contains(lower, "dpop") || c.StepUp() || slices.Contains(c.Scopes, "") ||
			c.Metadata+c.Error+strings.Join(c.Scopes, "") != "" && !strings.Contains(lower, "bearer") &&
				!strings.Contains(lower, "dpop") {
			t.Errorf("%q reads as %+v", header, c)
		}
	})
}
