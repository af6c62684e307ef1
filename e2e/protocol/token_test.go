package protocol

import (
	"fmt"
	"net/url"
	"sync"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestToken(t *testing.T) {
	t.Parallel()
	s := start(t, rig.Options{})
	s.run("ways to authenticate", func(t *testing.T, s site) {
		c := s.confidential()
		s.login(c, nil)
		c.Exchange(s.approve(c, nil).Code(), url.Values{"client_id": {c.ID}}).Tokens()
		c.Method = "client_secret_post"
		s.login(c, nil)
		form := url.Values{"grant_type": {"refresh_token"}, "refresh_token": {s.login(s.client, nil).Refresh}}
		res := rig.PostForm(t, s.URL+"/token", form, "Authorization", rig.Basic(s.client.ID, "")).Want(200)
		equal(t, "Cache-Control", res.Header.Get("Cache-Control"), "no-store")
	})
	s.run("failed authentication says little and spends nothing", func(t *testing.T, s site) {
		c := s.confidential()
		code := s.approve(c, nil).Code()
		unknown := s.Client(t, "unknown", "wrong").Exchange(code, nil).WantError(401, "invalid_client")
		for _, secret := range []string{"wrong", ""} {
			equal(t, "reply", s.Client(t, c.ID, secret).Exchange(code, nil).Want(401).Body, unknown.Body)
		}
		c.Exchange(code, url.Values{"client_id": {s.client.ID}}).WantError(400, "invalid_request")
		s.WantEvent(t, rig.Event{Type: "auth_failure", Client: c.ID})
		c.Exchange(code, nil).Tokens()
	})
	s.run("a code is bound, and works once", func(t *testing.T, s site) {
		c, thief := s.client, s.Register(t, nil)
		code := s.approve(c, nil).Code()
		thief.Verifier = c.Verifier
		wrong := func() {
			thief.Exchange(code, nil).WantError(400, "invalid_grant")
			for _, params := range []url.Values{
				{"code": {"unknown"}}, {"redirect_uri": {"http://127.0.0.1:10/callback"}},
				{"code_verifier": nil}, {"code_verifier": {rig.Challenge(c.Verifier)}},
			} {
				c.Exchange(code, params).WantError(400, "invalid_grant")
			}
		}
		wrong()
		tokens := c.Exchange(code, nil).Tokens()
		wrong()
		rig.Initialize(t, s.MCP, tokens.Access).Want(200)
		c.Exchange(code, nil).WantError(400, "invalid_grant")
		rig.Initialize(t, s.MCP, tokens.Access).Want(401)
		c.Refresh(tokens.Refresh, nil).WantError(400, "invalid_grant")
		for _, event := range []string{
			"client_registered", "consent_granted", "token_issued", "invalid_pkce",
			"authorization_code_reuse", "grant_revoked",
		} {
			s.WantEvent(t, rig.Event{Type: event, Client: c.ID})
		}
	})
	s.run("one of many redemptions wins", func(t *testing.T, s site) {
		code, won := s.approve(s.client, nil).Code(), 0
		for _, res := range together(func() *rig.Response { return s.client.Exchange(code, nil) }) {
			if res.Want(200, 400).Status == 200 {
				won++
			}
		}
		equal(t, "winners", won, 1)
	})
	s.run("malformed requests", func(t *testing.T, s site) {
		s.client.Post("/token", nil).WantError(400, "invalid_request")
		s.client.Post("/token", url.Values{"grant_type": {"password"}}).WantError(400, "unsupported_grant_type")
		s.client.Exchange("", url.Values{"code": {"a", "b"}}).WantError(400, "invalid_request")
		rig.Get(t, s.URL+"/token").Want(405)
	})
	s.run("revocation", func(t *testing.T, s site) {
		a, b := s.login(s.client, nil), s.login(s.client, nil)
		s.client.Revoke("unknown").Want(200)
		s.Register(t, nil).Revoke(a.Refresh).Want(400)
		s.Client(t, "unknown", "").Revoke(a.Refresh).WantError(401, "invalid_client")
		for token, grant := range map[string]rig.Tokens{a.Refresh: a, b.Access: b} {
			rig.Initialize(t, s.MCP, grant.Access).Want(200)
			s.client.Revoke(token).Want(200)
			rig.Initialize(t, s.MCP, grant.Access).Want(401)
			s.client.Refresh(grant.Refresh, nil).WantError(400, "invalid_grant")
		}
	})
	s.run("a disabled user gets nothing", func(t *testing.T, s site) {
		tokens := s.login(s.client, nil)
		s.AddUser("second", "--admin")
		s.Run("user", "disable", rig.Admin).OK()
		s.client.Refresh(tokens.Refresh, nil).WantError(400, "invalid_grant")
		equal(t, "events", len(s.Events(rig.Event{Type: "auth_failure", Client: s.client.ID})), 1)
		equal(t, "asked to sign in", s.browser.Open(s.client.AuthorizeURL(nil)).IsSignIn(), true)
	})
}

func TestTokensNarrowAndNeverWiden(t *testing.T) {
	t.Parallel()
	s := start(t, rig.Options{
		YAML: fmt.Sprintf("servers: {a: {backend: %q}, b: {backend: %[1]q}}", rig.NewBackend(t, nil).URL),
	})
	c, a, b := s.client, s.URL+"/a/mcp", s.URL+"/b/mcp"
	s.wantRefused(c, nil, "invalid_target")
	s.wantRefused(c, url.Values{"resource": {s.URL}}, "invalid_target")

	code := s.approve(c, url.Values{"resource": {a}, "scope": {"mcp:prompts mcp:resources"}}).Code()
	c.Exchange(code, url.Values{"resource": {b}}).WantError(400, "invalid_target")
	c.Exchange(code, url.Values{"scope": {"mcp:tools"}}).WantError(400, "invalid_scope")
	tokens := c.Exchange(code, url.Values{"scope": {"mcp:prompts"}}).Tokens()
	equal(t, "scope", claim(t, tokens.Access, "scope"), "mcp:prompts")
	c.Refresh(tokens.Refresh, url.Values{"resource": {a, b}}).WantError(400, "invalid_target")
	c.Refresh(tokens.Refresh, url.Values{"scope": {"mcp:tools"}}).WantError(400, "invalid_scope")
	contains(t, c.Refresh(tokens.Refresh, nil).Tokens().Scope, "mcp:prompts", "mcp:resources")

	tokens = c.Refresh(s.login(c, url.Values{"resource": {a, b}}).Refresh, url.Values{"resource": {b}}).Tokens()
	rig.Ping(t, a, tokens.Access).Want(401)
	rig.Ping(t, b, tokens.Access).Want(200)
	equal(t, "aud", claim(t, c.Refresh(tokens.Refresh, nil).Tokens().Access, "aud"), a+" "+b)
}

func together(request func() *rig.Response) []*rig.Response {
	replies := make([]*rig.Response, 8)
	var wg sync.WaitGroup
	for i := range replies {
		wg.Go(func() { replies[i] = request() })
	}
	wg.Wait()
	return replies
}
