package protocol

import (
	"net/url"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestWireRules(t *testing.T) {
	t.Parallel()
	s := start(t, rig.Options{})

	s.run("iss is sent and advertised, beside S256", func(t *testing.T, s site) {
		equal(t, "iss", s.approve(s.client, nil).Callback().Get("iss"), s.URL)
		metadata := rig.Get(t, s.URL+metadataPath).Want(200).JSON()
		equal(t, "advertised", metadata["authorization_response_iss_parameter_supported"], true)
		equal(t, "methods", rig.Text(t, metadata["code_challenge_methods_supported"]), `["S256"]`)
	})
	s.run("a redirect URI keeps its query", func(t *testing.T, s site) {
		p := s.approve(s.redirecting(webRedirect+"?tenant=a%20b"), nil).Want(303)
		contains(t, p.Header.Get("Location"), webRedirect+"?tenant=a%20b&code=")
	})
	s.run("unknown and empty parameters are ignored", func(t *testing.T, s site) {
		extra := url.Values{"novel": {"1"}, "scope": {""}, "resource": {""}}
		s.client.Exchange(s.approve(s.client, extra).Code(), extra).Tokens()
	})
	s.run("the authorization endpoint has no CORS", func(t *testing.T, s site) {
		for _, method := range []string{"GET", "OPTIONS"} {
			res := rig.Do(t, method, s.client.AuthorizeURL(nil), "",
				"Origin", "https://app.example.com", "Access-Control-Request-Method", "GET")
			equal(t, method, res.Header.Get("Access-Control-Allow-Origin"), "")
		}
	})
	s.run("a secret counts in the body, not in the URL", func(t *testing.T, s site) {
		c := s.confidential()
		form := url.Values{
			"grant_type":    {"refresh_token"},
			"refresh_token": {s.login(c, nil).Refresh},
			"client_id":     {c.ID},
		}
		res := rig.PostForm(t, s.URL+"/token?client_secret="+c.Secret, form).WantError(401, "invalid_client")
		contains(t, res.Header.Get("WWW-Authenticate"), "Basic realm=")
		form.Set("client_secret", c.Secret)
		rig.PostForm(t, s.URL+"/token", form).Tokens()
	})
	s.run("a registration's secret is not cached", func(t *testing.T, s site) {
		res := rig.PostJSON(t, s.URL+"/register", rig.JSON{"redirect_uris": []string{webRedirect}}).Want(201)
		equal(t, "Cache-Control", res.Header.Get("Cache-Control"), "no-store")
	})
	s.run("a Bearer challenge has a parameter", func(t *testing.T, s site) {
		for _, path := range []string{"/mcp", "/oauth/userinfo", "/oauth/register/" + s.client.ID} {
			contains(t, rig.Get(t, s.URL+path).Want(401).Header.Get("WWW-Authenticate"), "Bearer ", `="`)
		}
	})
}
