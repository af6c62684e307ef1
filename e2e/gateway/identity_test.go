package gateway_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestWhatABackendReceives(t *testing.T) {
	t.Parallel()
	s := start(t, "", nil)
	s.AddUser("member", "--email", "member@example.com", "--group", "eng", "--group", "ops")
	client := s.Register(t, nil)
	client.User = "member"
	token := client.Login(nil).Access

	t.Run("who is calling", func(t *testing.T) {
		wantHeader(t, s.passes(t, s.MCP, token).Header,
			"X-Forwarded-User", "member", "X-Forwarded-Email", "member@example.com",
			"X-Forwarded-Groups", "eng,ops", "X-Usher-Client", client.ID,
			"X-Usher-Scope", "mcp:tools mcp:resources mcp:prompts")
	})
	t.Run("an assertion that verifies with the published keys", func(t *testing.T) {
		var keys jose.JSONWebKeySet
		rig.Get(t, s.URL+"/.well-known/jwks.json").Want(200).Decode(&keys)
		text := s.passes(t, s.MCP, token).Header.Get("X-Usher-Assertion")
		parsed, err := jwt.ParseSigned(text, []jose.SignatureAlgorithm{jose.ES256})
		if err != nil {
			t.Fatal(err)
		}
		var std jwt.Claims
		if err := parsed.Claims(keys, &std); err != nil {
			t.Fatal(err)
		}
		if err := std.Validate(jwt.Expected{Issuer: s.URL, AnyAudience: jwt.Audience{s.backend.URL}}); err != nil {
			t.Error(err)
		}
		header, claims := rig.DecodeJWT(t, text)
		_, access := rig.DecodeJWT(t, token)
		if header["typ"] != "usher-assertion+jwt" || claims["sub"] != access["sub"] || claims["resource"] != s.MCP ||
			claims["preferred_username"] != "member" || claims["client_id"] != client.ID ||
			time.Until(std.Expiry.Time()) > 2*time.Minute {
			t.Errorf("header %v, claims %v", header, claims)
		}
	})
	t.Run("no token, cookie or identity from the client", func(t *testing.T) {
		var headers []string
		for _, name := range []string{
			"X-Forwarded-User", "X-Forwarded-Email", "X-Forwarded-Groups",
			"X-Usher-Client", "X-Usher-Scope", "X-Usher-Assertion",
			"X-Forwarded-For", "X-Forwarded-Host", "Forwarded", "X-Real-Ip", "Remote-User", "X-Original-Url",
			"Proxy-Authorization", "Cookie",
		} {
			headers = append(headers, name, "claimed", strings.ReplaceAll(name, "-", "_"), "claimed")
		}
		got := s.passes(t, s.MCP, s.token, append(headers, "Connection", "X-Forwarded-User")...)
		if text := fmt.Sprint(got); strings.Contains(text, "claimed") || strings.Contains(text, s.token) {
			t.Errorf("the backend got %s", text)
		}
		wantHeader(t, got.Header, "X-Forwarded-User", rig.Admin, "Authorization", "")
	})
	t.Run("the headers of the protocol", func(t *testing.T) {
		pairs := []string{
			"Mcp-Protocol-Version", "2025-06-18",
			"Mcp-Method", "tools/call",
			"Mcp-Name", "echo",
			"Mcp-Param-Region", "north",
		}
		wantHeader(t, s.passes(t, s.MCP, token, pairs...).Header, pairs...)
	})
	t.Run("requests at its endpoint only", func(t *testing.T) {
		s.passes(t, s.MCP+"/?debug=1", token)
		for _, path := range []string{
			"/mcp/private", "/mcp/../private", "/mcp/%2e%2e/private", "/mcp;private", "/private",
		} {
			rig.Do(t, http.MethodPost, s.URL+path, echoCall("elsewhere"), mcpHeaders(token)...).Want(404, 307)
		}
		for _, r := range s.backend.Received() {
			if r.URI != "/mcp" || strings.Contains(r.Body, "elsewhere") {
				t.Errorf("the backend got %s %s", r.URI, r.Body)
			}
		}
	})
	t.Run("its own host and no origin, unless the public host is kept", func(t *testing.T) {
		got := s.passes(t, s.MCP, token, "Origin", "https://app.example")
		if "http://"+got.Host+"/mcp" != s.backend.URL || got.Header.Get("Origin") != "" {
			t.Errorf("host %q, origin %q", got.Host, got.Header.Get("Origin"))
		}
		s.YAML = "servers: {mcp: {preserve_host: true}}"
		s.Restart()
		if got := s.passes(t, s.MCP, token, "Host", "other.example"); "http://"+got.Host != s.URL {
			t.Errorf("host %q", got.Host)
		}
	})
}

func TestAnAssertionIsKeptUntilItsCallerOrTheKeysChange(t *testing.T) {
	t.Parallel()
	s := start(t, "", nil)
	other := s.Register(t, nil)
	others := other.Login(nil)
	assertion := func() (text string, header, claims rig.JSON) {
		text = s.passes(t, s.MCP, s.token).Header.Get("X-Usher-Assertion")
		header, claims = rig.DecodeJWT(t, text)
		return text, header, claims
	}
	first, _, _ := assertion()
	other.Revoke(others.Refresh).Want(200)
	if again, _, _ := assertion(); again != first {
		t.Error("another grant's revocation cost this one a signature")
	}

	s.Run("user", "set", rig.Admin, "--group", "eng").OK()
	if _, _, claims := assertion(); fmt.Sprint(claims["groups"]) != "[eng]" {
		t.Errorf("after a change of groups: %v", claims)
	}

	s.Run("keys", "rotate", "--now").OK()
	_, leaked, _ := assertion()
	s.Run("keys", "withdraw", leaked["kid"].(string)).OK()
	if _, header, _ := assertion(); header["kid"] == leaked["kid"] {
		t.Error("it is still signed with the withdrawn key")
	}
}
