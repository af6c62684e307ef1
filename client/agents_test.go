package client_test

import (
	"context"
	"encoding/base64"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/client"
	"github.com/usher-mcp/usher/internal/oauth"
)

func fixed(text string) func(context.Context) (string, error) {
	return func(context.Context) (string, error) { return text, nil }
}

// platformJWT is unsigned: the client only reads whose it is.
func platformJWT(id string) string {
	encode := base64.RawURLEncoding.EncodeToString
	claims := `{"iss":"ci","sub":"job","aud":"login","jti":"` + id + `"}`
	return encode([]byte(`{"alg":"ES256"}`)) + "." + encode([]byte(claims)) + ".c2ln"
}

// enterprise gives w a provider, whose metadata names endpoint.
func (w *world) enterprise(endpoint string) client.Config {
	const issuer = "https://id.example.org/corp"
	metadata := object{"issuer": issuer, "token_endpoint": endpoint}
	w.routes["/.well-known/oauth-authorization-server/corp"] = reply(200, metadata)
	w.routes["/trade"] = reply(200, object{"access_token": "the-grant", "issued_token_type": oauth.TypeIdentityGrant})
	return client.Config{
		ClientID:     "agent",
		ClientSecret: "s",
		Enterprise:   &client.Enterprise{Issuer: issuer, ClientID: "desk", IDToken: fixed("the-id-token")},
	}
}

// wantOnlyAt fails unless these are the addresses that received text.
func (w *world) wantOnlyAt(text string, want ...string) {
	w.t.Helper()
	var got []string
	for _, r := range w.requests {
		if strings.Contains(r.body+r.authorization, text) {
			got = append(got, r.host+r.path)
		}
	}
	if !slices.Equal(got, want) {
		w.t.Errorf("%s went to %q, want %q", text, got, want)
	}
}

func TestAssertionsObeyTheHostPin(t *testing.T) {
	t.Parallel()
	w := newWorld(t, "https://mcp.example.com", "https://login.example.net")
	workload := client.Config{Assertion: fixed(platformJWT("1"))}
	for _, c := range []client.Config{workload, w.enterprise("https://id.example.org/trade")} {
		wantError(t, w.login(c), "token_endpoint host mismatch")
		w.wantOnlyDiscovery()
	}
}

func TestAssertionsAreBoundToTheirIssuer(t *testing.T) {
	t.Parallel()
	const second = "https://second.example.com"
	w := usualWorld(t)
	check(t, w.login(client.Config{ClientID: "one", Assertion: fixed(platformJWT("1"))}))
	w.useIssuer(second)
	// Only the assertion ties this one to the first issuer.
	renewed := client.Config{ClientID: "two", Assertion: fixed(platformJWT("2"))}
	wantError(t, w.login(renewed), "belong to the issuer", "Nothing was sent")
	renewed.Issuer = "https://login.example.com"
	wantError(t, w.login(renewed), "issuer mismatch")
	w.wantOnlyAt(platformJWT("2"))
	renewed.Issuer = second
	check(t, w.login(renewed))
	w.wantOnlyAt(platformJWT("2"), "second.example.com/token")

	w = usualWorld(t)
	c := w.enterprise("https://id.example.org/trade")
	check(t, w.login(c))
	w.useIssuer(second)
	wantError(t, w.login(c), "belong to the issuer")
	w.wantOnlyAt("the-grant", "login.example.com/token")
}

func TestAnIDTokenGoesOnlyToItsProvider(t *testing.T) {
	t.Parallel()
	w := usualWorld(t)
	check(t, w.login(w.enterprise("https://id.example.org/trade")))
	w.wantOnlyAt("the-id-token", "id.example.org/trade")
	form := w.received("/trade")[0].form
	if form.Get("audience") != "https://login.example.com" || form.Get("resource") != w.server ||
		form.Get("scope") != "read" {
		t.Errorf("the provider got %v", form)
	}

	for _, endpoint := range []string{
		"https://mcp.example.com/trade", "https://trusted.example.net/trade", "http://id.example.org/trade",
	} {
		w = usualWorld(t)
		c := w.enterprise(endpoint)
		c.TrustHosts = []string{"trusted.example.net"}
		wantError(t, w.login(c), "host mismatch", "Nothing was sent")
		w.wantOnlyAt("the-id-token")
	}

	w = usualWorld(t)
	c := w.enterprise("https://id.example.org/trade")
	w.routes["/trade"] = http.RedirectHandler("https://mcp.example.com/other", http.StatusTemporaryRedirect).ServeHTTP
	wantError(t, w.login(c))
	w.wantOnlyAt("the-id-token", "id.example.org/trade")
	w.routes["/trade"] = reply(200, object{"access_token": "the-provider's-own", "issued_token_type": oauth.TypeAccess})
	wantError(t, w.login(c), "no identity assertion grant")
	w.want(0, 0)
}

func TestAssertionSettingsThatDoNotFit(t *testing.T) {
	t.Parallel()
	whole := &client.Enterprise{Issuer: "https://id.example.org", ClientID: "desk", IDToken: fixed("a")}
	onHTTP := &client.Enterprise{Issuer: "http://id.example.org", ClientID: "desk", IDToken: fixed("a")}
	for want, c := range map[string]client.Config{
		"needs --assertion-file": {Grant: "jwt_bearer"},
		"not device_code":        {Grant: "device_code", Assertion: fixed("a")},
		"give either":            {Assertion: fixed("a"), Enterprise: whole},
		"https URL":              {ClientID: "agent", Enterprise: onHTTP},
		"(--client-id)":          {Enterprise: whole},
	} {
		c.ServerURL = "https://mcp.example.com/mcp"
		_, err := client.New(c)
		wantError(t, err, want)
	}
}

func TestDPoPNeverFallsBack(t *testing.T) {
	t.Parallel()
	w := usualWorld(t)
	wantError(t, w.login(client.Config{DPoP: true}), "ignored the DPoP proof")

	tokens := object{"access_token": "a", "refresh_token": "r", "token_type": "DPoP", "expires_in": 3600}
	w.routes["/token"] = reply(200, tokens)
	check(t, w.login(client.Config{DPoP: true}))
	_, err := w.client(client.Config{}).TokenSource(t.Context())
	wantError(t, err, "cannot send DPoP proofs")

	// A refused proof is no reason for another tab, and endless nonces end after one repeat.
	w.routes["/mcp"] = challenge(401, `error="invalid_dpop_proof"`)
	for i, code := range []string{oauth.InvalidProof, oauth.UseNonce} {
		w.routes["/token"] = reply(400, object{"error": code})
		_, err = w.call(w.client(client.Config{}), "")
		wantError(t, err, code)
		w.want(2, 3+2*i)
	}
}
