package standalone

import (
	"maps"
	"net/url"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/e2e/live"
	"github.com/usher-mcp/usher/e2e/rig"
	"github.com/usher-mcp/usher/guard"
)

func TestOpenIDClientCompletesEveryFlow(t *testing.T) {
	t.Parallel()
	u := rig.Start(t, rig.Options{})
	u.AddUser("alice", "--email", "alice@example.com")
	c := addMachine(t, u, "app", u.MCP, "--redirect-uri", "http://127.0.0.1/callback",
		"--grant", "authorization_code", "--grant", "refresh_token", "--grant", "device_code")
	party, b := live.Start(t, "relying-party.js", u.URL, u.MCP, c.ID, c.Secret), u.Browser(t)
	rig.Get(t, b.Approve(party.Line(), "alice").Want(303).Header.Get("Location")).Want(200)
	wantText(t, b.Approve(party.Line(), "alice").Text(), "The device is connected")
	rest, err := party.Wait()
	check(t, err)
	wantText(t, rest, "done")
}

func userinfo(t testing.TB, u *rig.Usher, token string) *rig.Response {
	return rig.Get(t, u.URL+"/oauth/userinfo", "Authorization", "Bearer "+token)
}

func TestOpenID(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	u := rig.Start(t, rig.Options{YAML: s.settings(t, "jwt")})
	u.AddUser("alice", "--email", "alice@example.com", "--group", "eng")
	login := func(t *testing.T, params url.Values) (access, id string, c *rig.Client) {
		c = u.Register(t, confidential)
		c.User = "alice"
		res := c.Exchange(c.Code(params), nil)
		id, _ = res.JSON()["id_token"].(string)
		return res.Tokens().Access, id, c
	}

	t.Run("only one document speaks of it", func(t *testing.T) {
		plain, open := rig.Get(t, u.URL+"/.well-known/oauth-authorization-server"),
			rig.Get(t, u.URL+"/.well-known/openid-configuration")
		for _, word := range []string{
			"userinfo_endpoint", "id_token_signing_alg", "subject_types", "claims_supported", "prompt_values",
			"request_uri", `"openid"`,
		} {
			if wantText(t, open.Body, word); strings.Contains(plain.Body, word) {
				t.Errorf("the RFC 8414 document has %s", word)
			}
		}
		shared := plain.JSON()
		delete(shared, "scopes_supported")
		wantFields(t, open.JSON(), shared)
		wantText(t, rig.Get(t, u.URL+"/.well-known/jwks.json").Body, "RS256")
	})

	t.Run("scopes choose the claims", func(t *testing.T) {
		for scope, claims := range map[string]rig.JSON{
			"openid":                {},
			"openid email":          {"email": "alice@example.com", "email_verified": true},
			"groups openid profile": {"preferred_username": "alice", "groups": []string{"eng"}},
		} {
			access, id, c := login(t, url.Values{"scope": {scope}, "nonce": {"n +é"}})
			want := rig.JSON{"sub": part(t, access, 1)["sub"], "email": nil, "preferred_username": nil, "groups": nil}
			maps.Copy(want, claims)
			wantFields(t, userinfo(t, u, access).Want(200).JSON(), want)
			maps.Copy(want, rig.JSON{"iss": u.URL, "aud": c.ID, "nonce": "n +é"})
			wantFields(t, part(t, id, 1), want)
			wantFields(t, part(t, id, 0), rig.JSON{"alg": "RS256"})
			c.Revoke(access).Want(200)
			userinfo(t, u, access).WantError(401, "invalid_token")
		}
		access, id, _ := login(t, url.Values{"scope": {"email profile"}})
		if id != "" {
			t.Error("an ID token without the scope openid")
		}
		userinfo(t, u, access).WantError(403, "insufficient_scope")
		userinfo(t, u, "").Want(401)
		ci := addMachine(t, u, "ci", u.MCP)
		machine := ci.Post("/oauth/token", url.Values{"grant_type": {"client_credentials"}, "scope": {"openid"}})
		wantFields(t, machine.JSON(), rig.JSON{"id_token": nil})
		userinfo(t, u, machine.Tokens().Access).WantError(403, "insufficient_scope")
	})

	t.Run("an ID token is no access token", func(t *testing.T) {
		access, id, c := login(t, ask(s.Resource, "openid"))
		wantText(t, rig.Ping(t, u.MCP, id).WantError(401, "invalid_token").Body, "typ")
		userinfo(t, u, id).WantError(401, "invalid_token")
		wantInactive(t, c, id)
		s.protect(t, guard.Config{Issuer: u.URL})
		rig.Ping(t, s.Resource, access).Want(200)
		wantText(t, rig.Ping(t, s.Resource, id).WantError(401, "invalid_token").Body, "not an access token")
	})

	t.Run("prompt and max_age", func(t *testing.T) {
		c, b := u.Register(t, confidential), u.Browser(t)
		open := func(query string) *rig.Page {
			params, err := url.ParseQuery(query)
			check(t, err)
			if !params.Has("scope") {
				params.Set("scope", "openid")
			}
			return b.Open(c.AuthorizeURL(params))
		}
		refused := func(query, code string) {
			t.Helper()
			if back := open(query).Callback(); back.Get("error") != code || back.Get("state") != c.State {
				t.Errorf("%s: got %v, want %s", query, back, code)
			}
		}
		idToken := func(p *rig.Page) string { return c.Exchange(p.Code(), nil).Want(200).JSON()["id_token"].(string) }

		refused("prompt=none", "login_required")
		consent := open("").SignIn("alice", rig.Password)
		wantText(t, consent.Text(), "It also learns")
		refused("prompt=none", "consent_required")
		first := idToken(consent.Allow())
		for _, query := range []string{"prompt=none", "max_age=3600", "prompt=none&id_token_hint=" + first} {
			wantFields(t, part(t, idToken(open(query)), 1),
				rig.JSON{"auth_time": part(t, first, 1)["auth_time"], "nonce": nil})
		}
		refused("prompt=none&scope=openid+email", "consent_required")
		refused("prompt=none&max_age=0", "login_required")
		admin := u.Register(t, nil)
		refused(
			"prompt=none&id_token_hint="+
				admin.Exchange(admin.Code(ask(u.MCP, "openid")), nil).JSON()["id_token"].(string),
			"login_required",
		)
		for _, query := range []string{
			"prompt=none+login", "max_age=-1", "max_age=soon", "nonce=%ff", "nonce=" + strings.Repeat("n", 1025),
		} {
			refused(query, "invalid_request")
		}
		refused("request=x", "request_not_supported")
		refused("request_uri=urn:example:x", "request_uri_not_supported")
		if !open("prompt=consent").IsConsent() {
			t.Error("prompt=consent did not ask")
		}
		for _, query := range []string{"prompt=login", "prompt=select_account", "max_age=0"} {
			signIn := open(query)
			if !b.Open(u.URL + "/oauth/consent?" + signIn.URL.RawQuery).IsSignIn() {
				t.Errorf("%s: the sign-in can be skipped", query)
			}
			idToken(signIn.SignIn("alice", rig.Password))
		}
	})
}
