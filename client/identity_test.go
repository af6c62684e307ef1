package client_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"errors"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/usher-mcp/usher/client"
)

func newKey(t *testing.T) *ecdsa.PrivateKey {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(t, err)
	return key
}

func TestTheOrderOfIdentities(t *testing.T) {
	t.Parallel()
	const document, registered = "https://app.example.org/client.json", "registered at login.example.com"
	w := usualWorld(t)
	for i, c := range []struct {
		id, document, want string
		takesDocuments     bool
	}{
		{"app", document, "app", true},
		{"", document, document, true},
		{"", document, registered, false},
		{"", "", registered, true},
	} {
		w.metadata["client_id_metadata_document_supported"] = c.takesDocuments
		check(t, w.login(client.Config{ClientID: c.id, MetadataURL: c.document}))
		if got := w.tabs[i].Get("client_id"); got != c.want {
			t.Errorf("the client is %q, want %q", got, c.want)
		}
	}
	wantText(t, w.received("/register")[0].body, `"application_type":"native"`, `"refresh_token"`, `"http://127.0.0.1:`)

	w.useIssuer("https://new.example.com")
	check(t, w.login(client.Config{}))
	wantText(t, w.tabs[4].Get("client_id"), "registered at new.example.com")
}

func TestCredentialsStayWithTheirIssuer(t *testing.T) {
	t.Parallel()
	for name, cfg := range map[string]client.Config{
		"secret": {ClientSecret: "hunter2"},
		"key":    {PrivateKey: newKey(t)},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := usualWorld(t)
			cfg.Grant, cfg.ClientID, cfg.Issuer = "client_credentials", "ci", "https://other.example.com"
			wantError(t, w.login(cfg), "issuer mismatch")
			w.wantOnlyDiscovery()
			cfg.Issuer = ""
			check(t, w.login(cfg))

			w.useIssuer("https://other.example.com")
			wantError(t, w.login(cfg), `belong to the issuer "https://login.example.com"`, "--issuer")
			renamed := cfg
			renamed.ClientID, renamed.Grant = "another", ""
			wantError(t, w.login(renamed), "belong to the issuer")
			w.want(0, 1)

			cfg.Issuer = "https://other.example.com"
			check(t, w.login(cfg))
			if data, err := w.store.Load(t.Context()); err != nil || strings.Contains(string(data), "hunter2") {
				t.Errorf("the store holds %s, %v", data, err)
			}
		})
	}
}

func TestTheAssertionIsForTheIssuerAlone(t *testing.T) {
	t.Parallel()
	w, key := usualWorld(t), newKey(t)
	check(t, w.login(client.Config{Grant: "client_credentials", ClientID: "ci", PrivateKey: key}))
	assertion := w.received("/token")[0].form.Get("client_assertion")
	signed, err := jwt.ParseSigned(assertion, []jose.SignatureAlgorithm{jose.ES256})
	check(t, err)
	var claims jwt.Claims
	check(t, signed.Claims(key.Public(), &claims))
	check(t, claims.Validate(jwt.Expected{
		Issuer:      "ci",
		Subject:     "ci",
		AnyAudience: jwt.Audience{"https://login.example.com"},
		Time:        time.Now(),
	}))
	if len(claims.Audience) != 1 || claims.ID == "" || claims.Expiry == nil {
		t.Errorf("the claims are %+v", claims)
	}
}

func TestASecretIsSentAsTheIssuerAsks(t *testing.T) {
	t.Parallel()
	w, cfg := usualWorld(t), client.Config{Grant: "client_credentials", ClientID: "c:i", ClientSecret: "a b"}
	check(t, w.login(cfg))
	w.metadata["token_endpoint_auth_methods_supported"] = []string{"client_secret_post"}
	check(t, w.login(cfg))
	basic, post := w.received("/token")[0], w.received("/token")[1]
	if basic.authorization != "Basic YyUzQWk6YSti" || basic.form.Has("client_secret") ||
		post.authorization != "" || post.form.Get("client_secret") != "a b" {
		t.Errorf("sent %v and %v", basic, post)
	}
}

func TestAMachineRenewsItsTokenAndLeavesThePersonsAlone(t *testing.T) {
	t.Parallel()
	w := usualWorld(t)
	person, err := w.client(client.Config{}).Token()
	check(t, err)
	w.lifetime = instant
	machine := w.client(client.Config{Grant: "client_credentials", ClientID: "ci", ClientSecret: "s", Unattended: true})
	w.wantStatus(machine, "?needs=write", 200)
	w.wantStatus(machine, "?needs=write", 200)
	w.want(1, 4) // the person's, the first, the step-up, and a renewal that keeps its scopes
	if again, err := w.client(client.Config{}).Token(); err != nil || again.AccessToken != person.AccessToken {
		t.Errorf("the person has %v, %v", again, err)
	}
}

func TestTheDeviceGrant(t *testing.T) {
	t.Parallel()
	w := usualWorld(t)
	w.routes["/token"] = func(rw http.ResponseWriter, r *http.Request) {
		delete(w.routes, "/token")
		reply(400, object{"error": "authorization_pending"})(rw, r)
	}
	check(t, w.login(client.Config{Grant: "device_code"}))
	wantText(t, w.output.String(), "https://login.example.com/activate", "WDJB-MJHT")
	wantText(t, w.received("/device")[0].body, "resource=https%3A%2F%2Fmcp.example.com%2Fmcp", "scope=read")
	w.wantStatus(w.client(client.Config{}), "", 200)
	w.want(0, 2)

	w.routes["/token"] = reply(400, object{"error": "access_denied"})
	wantError(t, w.login(client.Config{Grant: "device_code"}), "access_denied")
}

func TestWithoutABrowserTheClientRegistersOnce(t *testing.T) {
	t.Parallel()
	w := usualWorld(t)
	c := w.client(client.Config{OpenURL: func(string) error { return errors.New("no display") }})
	for range 3 {
		if _, err := w.call(c, ""); !errors.Is(err, client.ErrLoginRequired) {
			t.Fatalf("the error is %v", err)
		}
	}
	// A second is right if another test has taken the callback's port meanwhile.
	if n := len(w.received("/register")); n > 2 {
		t.Errorf("%d registrations", n)
	}
}
