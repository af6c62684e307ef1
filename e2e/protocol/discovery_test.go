package protocol

import (
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

const metadataPath = "/.well-known/oauth-authorization-server"

func TestDiscovery(t *testing.T) {
	t.Parallel()
	s := start(t, rig.Options{YAML: "cors: {origins: [https://app.example.com]}\nauthorize: {send_iss: false}"})
	s.run("metadata is wherever clients look", func(t *testing.T, s site) {
		for _, path := range []string{metadataPath, metadataPath + "/mcp", "/mcp" + metadataPath} {
			res := rig.Get(t, s.URL+path, "X-Forwarded-Host", "example.com").Want(200)
			equal(t, path, res.JSON()["issuer"], any(s.URL))
			contains(t, res.Body, "offline_access", `["S256"]`, `"none"`, "revocation_endpoint_auth_methods_supported")
		}
		for _, path := range []string{"", "/mcp"} {
			res := rig.Get(t, s.URL+"/.well-known/oauth-protected-resource"+path).Want(200)
			equal(t, "offline_access listed", strings.Contains(res.Body, "offline_access"), false)
		}
		for _, path := range []string{
			"/.well-known/other",
			metadataPath + "/other",
			"/mcp/.well-known/other",
			"/.well-known/oauth-protected-resource/other",
		} {
			contains(t, rig.Get(t, s.URL+path).Want(404).Header.Get("Content-Type"), "text/plain")
		}
	})
	s.run("endpoints at the root, and only public keys", func(t *testing.T, s site) {
		code := s.browser.Approve(strings.Replace(s.client.AuthorizeURL(nil), "/oauth/", "/", 1), rig.Admin).Code()
		header, _ := rig.DecodeJWT(t, s.client.Exchange(code, nil).Tokens().Access)
		keys := rig.Get(t, s.URL+"/.well-known/jwks.json").Want(200).Body
		contains(t, keys, rig.Text(t, header["kid"]))
		equal(t, "private part", strings.Contains(keys, `"d":`), false)
	})
	s.run("iss is off in replies and metadata together", func(t *testing.T, s site) {
		equal(t, "sent", s.approve(s.client, nil).Callback().Has("iss"), false)
		equal(t, "advertised",
			rig.Get(t, s.URL+metadataPath).JSON()["authorization_response_iss_parameter_supported"], nil)
	})
	s.run("preflights", func(t *testing.T, s site) {
		const origin, names = "https://app.example.com",
			"Authorization, Mcp-Protocol-Version, Mcp-Method, Mcp-Name, Mcp-Session-Id, Last-Event-ID"
		for _, path := range []string{
			"/mcp",
			metadataPath,
			"/.well-known/oauth-protected-resource/mcp",
			"/oauth/token",
			"/register",
			"/oauth/revoke",
		} {
			from := func(origin string) *rig.Response {
				return rig.Do(t, "OPTIONS", s.URL+path, "",
					"Origin", origin,
					"Access-Control-Request-Method", "POST",
					"Access-Control-Request-Headers", names)
			}
			h := from(origin).Want(204).Header
			equal(t, path, h.Get("Access-Control-Allow-Origin"), origin)
			equal(t, path, h.Get("Access-Control-Allow-Headers"), names)
			equal(t, path, h.Get("Access-Control-Allow-Credentials"), "")
			equal(t, path, from("https://other.example.com").Header.Get("Access-Control-Allow-Origin"), "")
		}
		contains(t, rig.Ping(t, s.MCP, "", "Origin", origin).Want(401).Header.Get("Access-Control-Expose-Headers"),
			"WWW-Authenticate", "Mcp-Session-Id")
	})
}
