package client_test

import (
	"errors"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/client"
)

func TestTheChallengeDecidesTheScopes(t *testing.T) {
	t.Parallel()
	w := usualWorld(t)
	w.resource["scopes_supported"] = []string{"list", "write"}
	check(t, w.login(client.Config{}))
	w.routes["/mcp"] = challenge(401, `realm="mcp"`)
	check(t, w.login(client.Config{}))
	delete(w.resource, "scopes_supported")
	check(t, w.login(client.Config{}))
	if got := w.tabs; got[0].Get("scope") != "read" || got[1].Get("scope") != "list write" || got[2].Has("scope") {
		t.Errorf("the logins asked for %q, %q and %q", got[0]["scope"], got[1]["scope"], got[2]["scope"])
	}
}

func TestAnIssuerWithOnlyOpenIDDiscovery(t *testing.T) {
	t.Parallel()
	w := usualWorld(t)
	w.routes["/.well-known/oauth-authorization-server"] = http.NotFound
	w.routes["/.well-known/openid-configuration"] = reply(200, w.metadata)
	delete(w.metadata, "code_challenge_methods_supported")
	wantError(t, w.login(client.Config{}), "code_challenge_methods_supported")
	w.wantOnlyDiscovery()
	w.metadata["code_challenge_methods_supported"] = []string{"plain", "S256"}
	check(t, w.login(client.Config{}))
	check(t, w.login(client.Config{}))
	if first, second := w.tabs[0], w.tabs[1]; first.Get("code_challenge_method") != "S256" ||
		first.Get("code_challenge") == second.Get("code_challenge") || first.Get("state") == second.Get("state") {
		t.Errorf("want S256, and a new challenge and state each time: %v", w.tabs)
	}
}

func TestIssIsComparedWithTheIssuerThatTheRequestBeganWith(t *testing.T) {
	t.Parallel()
	const issuer = "https://login.example.com"
	for _, iss := range []string{
		issuer + ":443", "https://%6Cogin.example.com", "HTTPS://login.example.com", "https://new.example.com",
	} {
		w := usualWorld(t)
		cfg := client.Config{OpenURL: func(address string) error {
			w.useIssuer(iss) // discovery would now agree with the response
			return w.browse(address)
		}}
		wantError(t, w.login(cfg), "issuer mismatch")
		w.useIssuer(issuer)
		w.respond = func(v url.Values) {
			for _, name := range []string{"error", "error_description", "error_uri"} {
				v.Set(name, "forged")
			}
		}
		err := w.login(cfg)
		wantError(t, err, "issuer mismatch")
		if strings.Contains(err.Error()+w.output.String(), "forged") {
			t.Errorf("the error of %s was shown: %v\n%s", iss, err, &w.output)
		}
		w.want(2, 0)
	}
}

func TestTheTokenGoesInTheHeaderOfEveryRequestToItsServerAlone(t *testing.T) {
	t.Parallel()
	w := usualWorld(t)
	c := w.client(client.Config{})
	token, err := c.Token()
	check(t, err)
	w.routes["/mcp"] = func(_ http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Authorization") != "Bearer "+token.AccessToken || r.RequestURI != "/mcp" {
			t.Errorf("%s %s came with %q", r.Method, r.RequestURI, r.Header.Get("Authorization"))
		}
	}
	send := func(method, address string) error {
		req, err := http.NewRequestWithContext(t.Context(), method, address, nil)
		check(t, err)
		res, err := c.RoundTrip(req)
		if err != nil {
			return err
		}
		return res.Body.Close()
	}
	before := len(w.received("/mcp"))
	check(t, errors.Join(send("POST", w.server), send("GET", w.server), send("DELETE", w.server)))
	for _, other := range []string{
		"https://other.example.com/mcp", "https://mcp.example.com:8443/mcp", "http://mcp.example.com/mcp",
	} {
		wantError(t, send("POST", other), "sends nothing")
	}
	if n := len(w.received("/mcp")) - before; n != 3 {
		t.Errorf("%d requests arrived", n)
	}

	// Another server of the same issuer and store begins without a token.
	w.server, w.routes["/mcp"] = "https://other.example.com/mcp", reply(200, nil)
	w.wantStatus(w.client(client.Config{}), "", 200)
	if r := w.received("/mcp")[before+3]; r.host != "other.example.com" || r.authorization != "" {
		t.Errorf("the other server received %v", r)
	}
}

func TestANewIssuerGetsNothingOfTheOld(t *testing.T) {
	t.Parallel()
	w := usualWorld(t)
	w.routes["/register"] = reply(201, object{
		"client_id": "old-id", "client_secret": "old-secret", "token_endpoint_auth_method": "client_secret_post",
	})
	c := w.client(client.Config{})
	w.wantStatus(c, "", 200)
	old := w.stored().Logins[""]

	clear(w.routes)
	clear(w.scopes)
	w.useIssuer("https://new.example.com")
	w.wantStatus(c, "", 200)
	for _, r := range w.requests {
		hasOldClient := strings.Contains(r.body, "old-")
		hasOldToken := strings.Contains(r.body, old.Access) || strings.Contains(r.body, old.Refresh)
		if r.host == "new.example.com" && (r.authorization != "" || hasOldClient || hasOldToken) {
			t.Errorf("the new issuer received %v", r)
		}
	}
	wantText(t, w.tabs[1].Get("client_id"), "registered at new.example.com")
	for i, r := range w.received("/register") {
		wantText(t, r.body, `"redirect_uris":["`+w.tabs[i].Get("redirect_uri")+`"]`)
	}
}

func TestALoginWithoutARefreshToken(t *testing.T) {
	t.Parallel()
	w := usualWorld(t)
	w.routes["/token"] = reply(200, object{"access_token": "only", "token_type": "Bearer"})
	w.scopes["only"] = "read"
	c := w.client(client.Config{})
	w.wantStatus(c, "", 200)
	w.wantStatus(c, "", 200)
	w.want(1, 1)
	clear(w.routes)
	clear(w.scopes)
	w.wantStatus(c, "", 200)
	w.want(2, 2) // a new login, and no attempt to refresh
}

func TestARefusedRegistrationSaysWhy(t *testing.T) {
	t.Parallel()
	w := usualWorld(t)
	w.routes["/register"] = reply(400, object{
		"error": "invalid_redirect_uri", "error_description": "loopback is not allowed",
	})
	wantError(t, w.login(client.Config{}), "invalid_redirect_uri", "loopback is not allowed", "--client-id")
	w.want(0, 0)
}

func TestWhichURLsCanBeAClientID(t *testing.T) {
	t.Parallel()
	for address, passes := range map[string]bool{
		"https://app.example.org/client.json": true, "https://app.example.org:8443/.well-known/client": true,
		"http://app.example.org/c": false, "http://127.0.0.1/c": false,
		"https://app.example.org": false, "https://app.example.org/": false, "https:///c": false,
		"https://u:p@app.example.org/c": false, "https://app.example.org/c#": false,
		"https://app.example.org/a/../c": false, "https://app.example.org/./c": false,
	} {
		_, err := client.New(client.Config{ServerURL: "https://mcp.example.com/mcp", MetadataURL: address})
		if (err == nil) != passes {
			t.Errorf("%s: %v", address, err)
		}
	}
}

func TestTheClientChecksCertificates(t *testing.T) {
	t.Parallel()
	s := httptest.NewUnstartedServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {
		t.Error("a request arrived")
	}))
	s.Config.ErrorLog = log.New(io.Discard, "", 0)
	s.StartTLS()
	defer s.Close()
	c, err := client.New(client.Config{
		ServerURL:  s.URL + "/mcp",
		Store:      client.FileStore(t.TempDir()),
		Unattended: true,
	})
	check(t, err)
	wantError(t, c.Login(t.Context()), "certificate")
	_, err = (&http.Client{Transport: c}).Get(s.URL + "/mcp")
	wantError(t, err, "certificate")
}
