package protocol

import (
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestAuthorize(t *testing.T) {
	t.Parallel()
	s := start(t, rig.Options{})
	s.run("a loopback port is free", func(t *testing.T, s site) {
		for _, host := range []string{"localhost", "127.0.0.1", "[::1]"} {
			c := s.Register(t, rig.JSON{
				"redirect_uris":    []string{"http://" + host + "/callback"},
				"application_type": "web",
			})
			c.Redirect = "http://" + host + ":58135/callback"
			p := s.approve(c, nil)
			to, _, _ := strings.Cut(p.Header.Get("Location"), "?")
			equal(t, "redirect", to, c.Redirect)
			c.Exchange(p.Code(), nil).Tokens()
		}
	})
	s.run("an unverified redirect gets a page", func(t *testing.T, s site) {
		c := s.redirecting(webRedirect, rig.Redirect)
		s.login(c, nil)
		for _, params := range []url.Values{
			{"client_id": nil}, {"client_id": {"unknown"}}, {"client_id": {c.ID, c.ID}},
			{"redirect_uri": nil}, {"redirect_uri": {webRedirect, webRedirect}}, {"redirect_uri": {webRedirect + "/x"}},
			{"redirect_uri": {"https://app.example.com:8443/callback"}}, {"redirect_uri": {"http://127.0.0.1:9/other"}},
		} {
			wantPage(t, s.browser.Open(c.AuthorizeURL(params)), 400)
		}
	})
	s.run("later errors are redirected before sign-in", func(t *testing.T, s site) {
		s.browser = s.Browser(t)
		for _, params := range []url.Values{
			{"code_challenge": nil}, {"code_challenge": {"short"}}, {"code_challenge": {strings.Repeat("+", 43)}},
			{"code_challenge_method": {"plain"}}, {"code_challenge_method": nil},
			{"response_type": nil}, {"response_mode": {"fragment"}}, {"scope": {"a", "b"}},
		} {
			s.wantRefused(s.client, params, "invalid_request")
		}
		s.WantEvent(t, rig.Event{Type: "invalid_pkce", Client: s.client.ID})
		s.wantRefused(s.confidential(), url.Values{"code_challenge": nil}, "invalid_request")
		s.wantRefused(s.client, url.Values{"response_type": {"token"}}, "unsupported_response_type")
		for _, resource := range []string{
			"/mcp", "urn:x:y", "https:///mcp", s.MCP + "#x", s.URL + "/other", "https://example.com/mcp",
		} {
			s.wantRefused(s.client, url.Values{"resource": {resource}}, "invalid_target")
		}
		long := url.Values{"state": {strings.Repeat("s", 4097)}}
		equal(t, "long state", s.browser.Open(s.client.AuthorizeURL(long)).Callback().Get("error"), "invalid_request")
	})
	s.run("no open redirector", func(t *testing.T, s site) {
		c, bad := s.redirecting(webRedirect), url.Values{"response_type": {"token"}}
		p := s.browser.Open(c.AuthorizeURL(bad))
		wantPage(t, p, 400)
		contains(t, rig.Text(t, p.Elements("a")), webRedirect+"?error=unsupported_response_type")
		s.login(c, nil)
		s.wantRefused(c, bad, "unsupported_response_type")
	})
	s.run("state is echoed exactly", func(t *testing.T, s site) {
		for _, state := range [][]string{
			nil,
			{strings.Repeat("s", 24)},
			{strings.Repeat("s", 521)},
			{strings.Repeat("s", 4096)},
			{"a+b%20c=d &é\xff"},
		} {
			q := s.approve(s.client, url.Values{"state": state}).Callback()
			if !slices.Equal(q["state"], state) || q.Get("iss") != s.URL || !q.Has("code") {
				t.Errorf("state %q came back as %v", state, q)
			}
		}
	})
	s.run("spellings of the resource", func(t *testing.T, s site) {
		for _, resource := range [][]string{nil, {s.MCP + "/"}, {s.URL}, {s.MCP + "?utm_source=x"}, {s.MCP, s.MCP}} {
			params := url.Values{"resource": resource}
			first := s.client.Exchange(s.approve(s.client, params).Code(), params).Tokens()
			equal(t, "aud", claim(t, first.Access, "aud"), s.MCP)
			equal(t, "aud after refresh",
				claim(t, s.client.Refresh(first.Refresh, params).Tokens().Access, "aud"), s.MCP)
		}
	})
	s.run("foreign scopes give the defaults", func(t *testing.T, s site) {
		c := s.Register(t, rig.JSON{"scope": "mcp:prompts"})
		for _, scope := range []string{
			"",
			"openid email profile",
			" offline_access",
			"mcp:tools mcp:resources mcp:prompts un:known",
		} {
			params := url.Values{"scope": {scope}}
			tokens := c.Refresh(s.login(c, params).Refresh, params).Tokens()
			contains(t, claim(t, tokens.Access, "scope"), "mcp:tools", "mcp:resources", "mcp:prompts")
			equal(t, "unknown scope granted", strings.Contains(tokens.Scope, "un:known"), false)
		}
	})
	s.run("an operator's client keeps to its limits", func(t *testing.T, s site) {
		s.wantRefused(s.AddClient(t, "nowhere", "--redirect-uri", webRedirect), nil, "invalid_target")
		c := s.AddClient(t, "capped", "--redirect-uri", webRedirect, "--resource", s.MCP, "--scope", "mcp:prompts")
		s.wantRefused(c, url.Values{"scope": {"mcp:tools"}}, "invalid_scope")
		equal(t, "scope", s.login(c, nil).Scope, "mcp:prompts")
	})
}

func TestStrictAuthorize(t *testing.T) {
	t.Parallel()
	s := start(t, rig.Options{YAML: "profile: strict\nregistration: {mode: open}"})
	s.wantRefused(s.client, nil, "invalid_target")
	s.wantRefused(s.client, url.Values{"resource": {s.MCP + "/"}}, "invalid_target")
	s.wantRefused(s.client, url.Values{"resource": {s.MCP}, "state": {"short"}}, "invalid_request")
	s.wantRefused(s.client, url.Values{"resource": {s.MCP}, "scope": {"un:known"}}, "invalid_scope")
	first := s.login(s.client, url.Values{"resource": {s.MCP}})
	second := s.client.Refresh(first.Refresh, nil).Tokens()
	s.client.Refresh(first.Refresh, nil).WantError(400, "invalid_grant")
	rig.Ping(t, s.MCP, second.Access).Want(401)
}
