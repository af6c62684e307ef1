package protocol

import (
	"net/url"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/rig"
)

func TestRegistration(t *testing.T) {
	t.Parallel()
	s := start(t, rig.Options{})
	register := func(t *testing.T, body rig.JSON) *rig.Response { return rig.PostJSON(t, s.URL+"/register", body) }
	s.run("defaults hold no null or empty string", func(t *testing.T, _ site) {
		for _, body := range []rig.JSON{{}, {"scope": "", "client_name": "", "logo_uri": nil}} {
			body["redirect_uris"] = []string{webRedirect}
			res := register(t, body).Want(201)
			contains(t, res.Body, `"client_secret":`, "client_secret_basic", "authorization_code", "refresh_token")
			for name, value := range res.JSON() {
				equal(t, name+" is empty", value == nil || value == "", false)
			}
		}
	})
	s.run("barred redirect URIs are dropped", func(t *testing.T, _ site) {
		good := []string{"cursor://anysphere.cursor-mcp/oauth/callback", rig.Redirect, webRedirect}
		for _, bad := range []string{
			webRedirect + "#x", "https://user@app.example.com/", "https://*.example.com/", "JavaScript:alert(1)",
			"DATA:text/html,x", "File:///x", "http://app.example.com/", "http://localhost.example.com/", "/callback",
		} {
			register(t, rig.JSON{"redirect_uris": []string{bad}}).WantError(400, "invalid_redirect_uri")
			kept := register(t, rig.JSON{"redirect_uris": append([]string{bad}, good...)}).
				Want(201).JSON()["redirect_uris"]
			equal(t, bad, rig.Text(t, kept), rig.Text(t, good))
		}
		register(t, rig.JSON{}).WantError(400, "invalid_redirect_uri")
	})
	s.run("an operator cannot set one either", func(t *testing.T, s site) {
		contains(t, s.Run("client", "set", s.client.ID, "--redirect-uri", webRedirect+"#x").Stderr, "has a fragment")
	})
	s.run("listing a grant does not confer it", func(t *testing.T, s site) {
		const bearer = "urn:ietf:params:oauth:grant-type:jwt-bearer"
		res := register(t, rig.JSON{
			"redirect_uris": []string{rig.Redirect}, "novel": rig.JSON{"a": 1}, "client_id": "chosen",
			"grant_types": []string{"authorization_code", "client_credentials", bearer, "unheard_of"},
		}).Want(201)
		equal(t, "grants", rig.Text(t, res.JSON()["grant_types"]), `["authorization_code"]`)
		c := s.Client(t, "", "")
		res.Decode(c)
		equal(t, "the client chose its id", c.ID == "chosen", false)
		c.Post("/token", url.Values{"grant_type": {"client_credentials"}}).Want(400)
		equal(t, "refresh token", s.login(c, nil).Refresh, "")
		c.Refresh("x", nil).WantError(400, "unauthorized_client")
	})
	s.run("bad metadata", func(t *testing.T, _ site) {
		for name, value := range (rig.JSON{
			"token_endpoint_auth_method": "magic",
			"response_types":             []string{"token"},
			"client_name":                7,
		}) {
			register(t, rig.JSON{"redirect_uris": []string{webRedirect}, name: value}).
				WantError(400, "invalid_client_metadata")
		}
		register(t, rig.JSON{"client_name": strings.Repeat("x", 65<<10)}).Want(413)
	})
	s.run("hundreds from one address", func(t *testing.T, s site) {
		for range 200 {
			s.Register(t, nil)
		}
	})
}

func TestRegistrationModes(t *testing.T) {
	t.Parallel()
	const token = "a-registration-token"
	u := rig.Start(t, rig.Options{YAML: "registration: {insecure_http: true, token: " + token + "}"})
	body := rig.JSON{"redirect_uris": []string{"http://app.example.com/"}}
	for _, header := range []string{"", "Bearer wrong", "Basic " + token} {
		rig.PostJSON(t, u.URL+"/register", body, "Authorization", header).WantError(401, "invalid_token")
	}
	c := u.Register(t, body, "Authorization", "Bearer "+token)

	u.YAML = `registration: {mode: "off"}`
	u.Restart()
	rig.PostJSON(t, u.URL+"/register", body).Want(403)
	equal(t, "endpoint", rig.Get(t, u.URL+metadataPath).JSON()["registration_endpoint"], nil)
	contains(t, u.Browser(t).Open(c.AuthorizeURL(nil)).Want(400).Text(), "plain http")
}

func TestOnlyUnusedRegistrationsArePruned(t *testing.T) {
	t.Parallel()
	s := start(t, rig.Options{YAML: "registration: {max_unused: 2}\nrate_limits: {enabled: false}"})
	tokens, oldest := s.login(s.client, nil), s.Register(t, nil)
	for range 4 {
		s.Register(t, nil)
	}
	oldest.Refresh("x", nil).WantError(401, "invalid_client")
	contains(t, s.browser.Open(oldest.AuthorizeURL(nil)).Want(400).Text(), "reconnect")

	s.YAML = "registration: {unused_ttl: 1s}\nrate_limits: {enabled: false}"
	s.Restart()
	unused := s.Register(t, nil)
	rig.Eventually(t, "the registration to expire", func() bool { return unused.Refresh("x", nil).Status == 401 })
	s.client.Refresh(tokens.Refresh, nil).Tokens()
}
