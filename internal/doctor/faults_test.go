package doctor

import (
	"net/http"
	"os"
	"strings"
	"testing"
	"time"
)

func inServer(name string, value any) func(*site) {
	return func(s *site) { s.server[name] = value }
}

func inResource(name string, value any) func(*site) {
	return func(s *site) { s.resource[name] = value }
}

func route(path string, h http.HandlerFunc) func(*site) {
	return func(s *site) { s.routes[path] = h }
}

func challenge(header string) func(*site) { return func(s *site) { s.challenge = header } }

func all(changes ...func(*site)) func(*site) {
	return func(s *site) {
		for _, change := range changes {
			change(s)
		}
	}
}

// corsBy answers preflights with one set of headers, and adds another to every other reply.
func corsBy(preflight, others http.Header) func(*site) {
	return func(s *site) {
		s.cors = func(next http.Handler) http.Handler {
			return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				headers, h := others, next
				if r.Method == http.MethodOptions {
					headers, h = preflight, reply(204)
				}
				for name, values := range headers {
					w.Header()["Access-Control-"+name] = values
				}
				h.ServeHTTP(w, r)
			})
		}
	}
}

func TestEachFaultIsNamed(t *testing.T) {
	legacy := all(challenge("Bearer"), route(resourcePath, reply(404)))
	noIss := inServer("authorization_response_iss_parameter_supported", false)
	open := http.Header{"Allow-Origin": {"*"}, "Allow-Headers": {"*, Authorization"}}
	for name, c := range map[string]struct {
		change     func(*site)
		head, part string
	}{
		"plain http": {
			func(s *site) { s.cfg.ServerURL = "http://mcp.one.test/mcp" },
			"fail tls", "plain http",
		},
		"unknown authority": {
			func(s *site) { s.untrusted = true },
			"fail tls", "intermediates",
		},
		"another name": {
			func(s *site) { s.certificate.DNSNames = []string{"id.two.test"} },
			"fail tls", "for this host name",
		},
		"expired certificate": {
			func(s *site) { s.certificate.NotAfter = time.Now().Add(-day) },
			"fail tls", "Renew",
		},
		"ageing certificate": {
			func(s *site) { s.certificate.NotAfter = time.Now().Add(day) },
			"warn tls", "expires on",
		},

		"wrong path": {
			func(s *site) { s.cfg.ServerURL = origin + "/api" },
			"fail challenge", "no MCP server is here",
		},
		"sign-in page": {
			route("/mcp", reply(302, "Location", "/login?next=1")),
			"fail challenge", `redirect to "/login"`,
		},
		"403": {
			route("/mcp", reply(403)),
			"fail challenge", "got 403",
		},
		"outage": {
			route("/mcp", reply(502)),
			"fail challenge", "got 502",
		},
		"unprotected": {
			all(legacy, route("/mcp", reply(200))),
			"fail challenge", "does not ask for OAuth",
		},
		"late 401": {
			route("/mcp", reply(200)),
			"warn challenge", "only after a 401",
		},
		"no header": {
			challenge(""),
			"warn challenge", "no WWW-Authenticate",
		},
		"open quote": {
			challenge(`Bearer realm="x`),
			"warn challenge", "does not parse",
		},
		"Basic": {
			challenge(`Basic realm="x"`),
			"warn challenge", "no Bearer challenge",
		},
		"bare challenge": {
			challenge("Bearer"),
			"warn challenge", "no resource_metadata",
		},
		"no scope": {
			all(challenge("Bearer"), inResource("scopes_supported", []string{"admin"})),
			"warn scopes", "all of scopes_supported: admin",
		},
		"offline_access": {
			inResource("scopes_supported", []string{"offline_access"}),
			"warn scopes", "offline_access",
		},
		"older revision": {
			legacy,
			"warn resource metadata", "2025-03-26",
		},
		"metadata closed": {
			route(resourcePath, reply(401)),
			"fail resource metadata", "answered 401",
		},
		"metadata down": {
			route(resourcePath, reply(503)),
			"fail resource metadata", "Read the log",
		},
		"metadata a page": {
			route(resourcePath, reply(200, "Content-Type", "text/html")),
			"fail resource metadata", "not the JSON expected",
		},
		"other resource": {
			inResource("resource", sibling+"/mcp"),
			"fail resource metadata", "resource mismatch",
		},
		"final slash": {
			inResource("resource", origin+"/mcp/"),
			"warn resource metadata", "compares exactly",
		},
		"no issuers": {
			inResource("authorization_servers", nil),
			"fail resource metadata", "lists no authorization_servers",
		},

		"issuer no URL": {
			inResource("authorization_servers", []string{"id"}),
			"fail server metadata", "is not a URL",
		},
		"issuer on http": {
			inResource("authorization_servers", []string{"http://id.one.test"}),
			"fail server metadata", "not an https URL",
		},
		"issuer slash": {
			inResource("authorization_servers", []string{origin + "/"}),
			"warn server metadata", "compares exactly",
		},
		"other issuer": {
			inServer("issuer", sibling),
			"fail server metadata", "issuer mismatch",
		},
		"not the one named": {
			func(s *site) { s.cfg.Issuer = sibling },
			"fail server metadata", "--issuer",
		},
		"metadata moved": {
			route(serverPath, reply(301, "Location", "/new")),
			"fail server metadata", `redirect to "/new"`,
		},
		"no metadata": {
			route(serverPath, reply(404)),
			"fail server metadata", "openid-configuration answered 404",
		},
		"default endpoints": {
			all(legacy, route(serverPath, reply(404))),
			"warn server metadata", "guesses",
		},
		"API keys only": {
			all(legacy, route(serverPath, reply(404)), route("/authorize", reply(404))),
			"fail server metadata", "API keys",
		},
		"no token endpoint": {
			inServer("token_endpoint", ""),
			"fail server metadata", "no token_endpoint",
		},
		"no sign-in page": {
			inServer("authorization_endpoint", ""),
			"fail server metadata", "no authorization_endpoint",
		},
		"implicit only": {
			inServer("response_types_supported", []string{"token"}),
			"fail server metadata", "lacks code",
		},
		"machines only": {
			inServer("grant_types_supported", []string{"client_credentials"}),
			"fail server metadata", "lacks authorization_code",
		},
		"no device grant": {
			func(s *site) { s.cfg.Grant = "device_code" },
			"fail server metadata", "no device_authorization_endpoint",
		},
		"token host's name": {
			inServer("token_endpoint", "https://a.b.one.test/token"),
			"fail server metadata", "cannot reach the token_endpoint",
		},
		"no PKCE": {
			inServer("code_challenge_methods_supported", nil),
			"fail pkce", "no code_challenge_methods_supported",
		},
		"plain PKCE": {
			inServer("code_challenge_methods_supported", []string{"plain"}),
			"fail pkce", "lacks S256",
		},
		"no way in": {
			all(inServer("registration_endpoint", ""), inServer("client_id_metadata_document_supported", false)),
			"fail registration", "--client-id",
		},
		"documents only": {
			inServer("registration_endpoint", ""),
			"fail registration", "--client-metadata-url",
		},
		"registration only": {
			inServer("client_id_metadata_document_supported", false),
			"warn registration", "deprecated",
		},
		"registration http": {
			inServer("registration_endpoint", "http://mcp.one.test/register"),
			"fail registration", "not an https URL",
		},
		"no public clients": {
			inServer("token_endpoint_auth_methods_supported", []string{"client_secret_post"}),
			"warn registration", "method none",
		},
		"no iss": {
			noIss,
			"warn iss", "not advertised",
		},
		"no CORS": {
			corsBy(nil, nil),
			"warn cors", "the MCP endpoint, " + origin + resourcePath + ", " + origin + serverPath +
				", the token endpoint, the registration",
		},
		"wildcard headers": {
			corsBy(http.Header{"Allow-Origin": {"*"}, "Allow-Headers": {"*"}}, open),
			"warn cors", "does not allow authorization Fix",
		},
		"401 without CORS": {
			corsBy(open, nil),
			"warn cors", "cannot see it",
		},
		"challenge hidden": {
			corsBy(open, open),
			"warn cors", "Access-Control-Expose-Headers",
		},
		"foreign token host": {
			inServer("token_endpoint", stranger+"/token"),
			"fail pin", "Fix: If you recognise id.two.test",
		},
		"token on http": {
			inServer("token_endpoint", "http://mcp.one.test/token"),
			"fail pin", "not an https URL",
		},
		"strict sibling": {
			all(inServer("token_endpoint", sibling+"/token"), func(s *site) { s.cfg.StrictHostPin = true }),
			"fail pin", "token_endpoint host mismatch",
		},
		"foreign revocation": {
			inServer("revocation_endpoint", stranger+"/revoke"),
			"warn pin", "revocation_endpoint host mismatch",
		},
		"mix-up": {
			all(noIss, inServer("authorization_endpoint", stranger+"/authorize")),
			"fail pairing", "no iss parameter ties",
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newSite(t)
			c.change(s)
			r := s.run(t, false)
			want(t, r, c.head, c.part)
			if r.OK != strings.HasPrefix(c.head, "warn") {
				t.Errorf("OK is %v: %+v", r.OK, r.Checks)
			}
			for _, check := range r.Checks {
				if check.Spec == "" || (check.Fix == "") != (check.Status == Pass) {
					t.Errorf("a section or a fix is wrong: %+v", check)
				}
			}
			postsToServer := s.count("POST " + strings.TrimPrefix(s.cfg.ServerURL, "https://"))
			if s.count("POST ") != postsToServer || s.count("BROWSE") > 0 {
				t.Errorf("something was posted beyond the MCP endpoint: %q", s.requests)
			}
			if s.count("id.two.test") > 0 {
				t.Errorf("a refused host was contacted: %q", s.requests)
			}
			if files, err := os.ReadDir(s.home); err != nil || len(files) > 0 {
				t.Errorf("stored %v, %v", files, err)
			}
			if r.OK { // a warning never stops the client
				want(t, s.run(t, true), "pass login", "")
			}
		})
	}
}
