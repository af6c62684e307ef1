package gateway_test

import (
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

var metadataParam = regexp.MustCompile(`^Bearer .*resource_metadata="([^"]+)"`)

func TestDiscoveryAndOrigins(t *testing.T) {
	t.Parallel()
	s := start(t, "", nil)

	t.Run("the challenge leads to metadata that names the URL as the client spelled it", func(t *testing.T) {
		for _, endpoint := range []string{s.MCP, s.MCP + "/"} {
			challenge := s.refused(t, 401, endpoint, "", "Host", "other.example", "X-Forwarded-Host", "other.example").
				Header.Get("WWW-Authenticate")
			found := metadataParam.FindStringSubmatch(challenge)
			if found == nil || !strings.HasPrefix(found[1], s.URL+"/") || strings.Contains(challenge, "error=") {
				t.Fatalf("challenge %q", challenge)
			}
			wantText(t, challenge, `scope="mcp:tools mcp:resources mcp:prompts"`)
			metadata := rig.Get(t, found[1]).Want(200).JSON()
			if metadata["resource"] != endpoint || rig.Text(t, metadata["authorization_servers"]) != `["`+s.URL+`"]` {
				t.Errorf("%s: metadata %v", endpoint, metadata)
			}
			s.passes(t, endpoint, s.login(s.client, endpoint).Access)
		}
	})
	t.Run("a preflight needs no token", func(t *testing.T) {
		const names = "authorization,mcp-protocol-version,mcp-method,mcp-name,mcp-session-id,last-event-id"
		res := rig.Do(t, http.MethodOptions, s.MCP, "", "Origin", "https://app.example",
			"Access-Control-Request-Method", "DELETE", "Access-Control-Request-Headers", names).Want(204)
		wantHeader(t, res.Header,
			"Access-Control-Allow-Origin", "*",
			"Access-Control-Allow-Headers", names,
			"Access-Control-Allow-Credentials", "")
		wantText(t, res.Header.Get("Access-Control-Allow-Methods"), "GET", "POST", "DELETE")
	})
	t.Run("a page can read the challenge and the session id", func(t *testing.T) {
		for _, token := range []string{"", s.token} {
			h := rig.Ping(t, s.MCP, token, "Origin", "https://app.example").Header
			wantHeader(t, h, "Access-Control-Allow-Origin", "*", "Access-Control-Allow-Credentials", "")
			wantText(t, h.Get("Access-Control-Expose-Headers"), "WWW-Authenticate", "Mcp-Session-Id")
		}
	})
	t.Run("the wildcard covers neither a null origin nor a rebound name", func(t *testing.T) {
		s.refused(t, 403, s.MCP, s.token, "Origin", "null")
		s.refused(t, 403, s.MCP, s.token, "Origin", "http://rebound.example", "Host", "rebound.example")
	})
	t.Run("only listed origins may call", func(t *testing.T) {
		s.YAML = `cors: {origins: ["https://app.example"]}`
		s.Restart()
		s.passes(t, s.MCP, s.token, "Origin", "https://app.example")
		wantHeader(t, s.refused(t, 403, s.MCP, s.token, "Origin", "https://other.example").Header,
			"Access-Control-Allow-Origin", "")
	})
}
