package doctor

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/modelcontextprotocol/go-sdk/mcp"
)

func TestSoundServersPass(t *testing.T) {
	for name, change := range map[string]func(*site){
		"one host":           all(),
		"sibling token host": inServer("token_endpoint", sibling+"/token"),
		"tied by iss":        inServer("authorization_endpoint", stranger+"/authorize"),
		"pre-registered": all(inServer("registration_endpoint", ""), func(s *site) {
			s.cfg.ClientID = "app"
		}),
		"metadata document": all(inServer("registration_endpoint", ""), func(s *site) {
			s.cfg.MetadataURL = sibling + "/app.json"
		}),
		"second issuer": all(inResource("authorization_servers", []string{stranger, origin}), func(s *site) {
			s.cfg.Issuer = origin
		}),
		"HTTP+SSE": func(s *site) {
			s.tools = mcp.NewSSEHandler(oneTool, &mcp.SSEOptions{DisableLocalhostProtection: true})
		},
		"machine": all(inServer("code_challenge_methods_supported", nil), func(s *site) {
			s.cfg.Grant, s.cfg.ClientID, s.cfg.ClientSecret = "client_credentials", "app", "secret"
		}),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newSite(t)
			change(s)
			r := s.run(t, true)
			if !r.OK || r.Count(Pass) != len(r.Checks) || len(r.Skipped) > 0 {
				t.Errorf("%+v", r)
			}
			want(t, r, "pass tls", "TLS 1.3")
			want(t, r, "pass tools", "listed: 1")
		})
	}
}

func TestGoesOnPastFaults(t *testing.T) {
	s := newSite(t)
	all(challenge(`Bearer resource_metadata="`+origin+`/gone"`), inServer("issuer", sibling),
		inServer("code_challenge_methods_supported", nil), inServer("token_endpoint", stranger+"/token"))(s)
	r := s.run(t, false)
	want(t, r, "fail resource metadata", "/gone answered 404")
	want(t, r, "fail server metadata", "issuer mismatch")
	want(t, r, "fail pkce", "")
	want(t, r, "fail pin", "host mismatch")
}

func TestServerThatIsDown(t *testing.T) {
	s := newSite(t)
	s.start(t).Close()
	r := s.run(t, true)
	want(t, r, "fail tls", "cannot reach")
	if len(r.Checks) != 1 || !slices.Contains(r.Skipped, "pkce") || !slices.Contains(r.Skipped, "login") {
		t.Errorf("%+v", r)
	}
}

func TestTrustedHostsAreRememberedOnlyByALogin(t *testing.T) {
	s := newSite(t)
	s.server["token_endpoint"] = stranger + "/token"
	run := func(login bool, hosts ...string) *Report { s.cfg.TrustHosts = hosts; return s.run(t, login) }
	want(t, run(false, "ID.two.test"), "pass pin", "id.two.test")
	want(t, run(false), "fail pin", "host mismatch")
	want(t, run(true), "fail login", "host mismatch")
	want(t, run(true, "id.two.test"), "pass login", "")
	want(t, run(false), "pass pin", "or id.two.test")
	s.cfg.ServerURL = origin + "/other"
	want(t, run(false), "fail pin", "host mismatch")
}

func TestFaultsThatOnlyALoginShows(t *testing.T) {
	for name, c := range map[string]struct {
		change     func(*site)
		head, part string
	}{
		"registration refused": {
			route("/register", reply(403)),
			"fail login", "cannot register",
		},
		"token refused": {
			route("/token", document(map[string]any{"error": "invalid_target"})),
			"fail login", "invalid_target",
		},
		"wrong audience": {
			route("/token", document(map[string]any{"access_token": "other"})),
			"fail tools", "audience",
		},
		"user barred": {
			func(s *site) { s.tools = reply(403) },
			"fail tools", "403",
		},
		"backend down": {
			func(s *site) { s.tools = reply(502) },
			"fail tools", "cannot list",
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newSite(t)
			c.change(s)
			want(t, s.run(t, true), c.head, c.part)
			if s.count("BROWSE") > 1 {
				t.Error("a second browser opened")
			}
		})
	}
}

func TestDamagedCredentialsDoNotStopIt(t *testing.T) {
	s := newSite(t)
	must(t, os.WriteFile(filepath.Join(s.home, "credentials.json"), []byte("{"), 0o600))
	r := s.run(t, false)
	want(t, r, "fail pin", "damaged")
	want(t, r, "pass pkce", "")
}

func TestReportHoldsNoQueryAndNoFlood(t *testing.T) {
	s := newSite(t)
	s.cfg.ServerURL += "?key=hunter2"
	s.tools, s.server["response_types_supported"] = reply(502), []string{strings.Repeat("x", 100_000)}
	if text := fmt.Sprint(s.run(t, true)); strings.Contains(text, "hunter2") || len(text) > 5000 {
		t.Errorf("%.6000s", text)
	}
}

func TestInterruptIsNoVerdict(t *testing.T) {
	s := newSite(t)
	s.start(t)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if r, err := Run(ctx, s.cfg, false); !errors.Is(err, context.Canceled) {
		t.Errorf("got %+v, %v", r, err)
	}
}
