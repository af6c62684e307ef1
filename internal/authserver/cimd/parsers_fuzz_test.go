package cimd

import (
	"bytes"
	"encoding/json"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/internal/oauth"
)

func FuzzAClientIDIsAPlainURL(f *testing.F) {
	for _, id := range []string{
		"https://app.example/client.json",
		"https://APP.example.:8443/a/b",
		"https://[::ffff:192.0.2.1]/c",
		"https://a.example@b.example/c",
		"https://app.example/a/%2e%2E/b", "https://app%2eexample/c", "https:///c", "https://app.example/?#",
	} {
		f.Add(id)
	}
	f.Fuzz(func(t *testing.T, id string) {
		host, err := parseID(id)
		if err != nil {
			return
		}
		u, err := url.Parse(id)
		if err != nil || !IsURL(id) || !oauth.IsSecure(id) || u.RawQuery+u.Fragment != "" ||
			slices.Contains(strings.Split(u.Path, "/"), "..") {
			t.Fatalf("%q is taken", id)
		}
		if host == "" || host != strings.ToLower(host) ||
			!strings.HasPrefix(host, "*") && !covers([]string{u.Hostname()}, host) {
			t.Errorf("%q has the host %q, which a list of domains would miss", id, host)
		}
	})
}

func FuzzADocumentKeepsWithinTheRules(f *testing.F) {
	const id = "https://app.example/client.json"
	for _, rest := range []string{
		`"redirect_uris":["https://app.example/cb","http://app.example/cb","app://cb"]`,
		`"redirect_uris":["http://127.0.0.1/cb"],"client_secret":"s"`,
		`"grant_types":["client_credentials"],"token_endpoint_auth_method":"private_key_jwt",` +
			`"jwks_uri":"https://app.example/keys"`,
		`"grant_types":["x"],"token_endpoint_auth_methods_supported":["none","private_key_jwt"],` +
			`"jwks":{"keys":[{"kty":"oct","k":"AA"},` +
			`{"kty":"OKP","crv":"Ed25519","x":"11qYAYKxCrfVS_7TyWQHOg7hcvPapiMlrwIaaPcHURo"}]}`,
		`"client_id":"https://other.example/client.json"`,
	} {
		f.Add([]byte(`{"client_id":"` + id + `","client_name":"App",` + rest + `}`))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		d, err := parse(id, body, oauth.RedirectRules{})
		if err != nil {
			return
		}
		var members map[string]any
		err = json.Unmarshal(body, &members)
		if err == nil && (members["client_id"] != id || members["client_secret"] != nil) {
			t.Errorf("taken: %s", body)
		}
		signs := slices.Contains(d.AuthMethods, oauth.AuthKey)
		if d.Name == "" || len(d.AuthMethods) == 0 || signs != ((d.Keys != nil) != (d.KeysURL != "")) ||
			bytes.Contains(d.Keys, []byte(`"d":`)) ||
			slices.Contains(d.GrantTypes, oauth.GrantCode) != (len(d.RedirectURIs) > 0) ||
			len(d.RedirectURIs) > maxRedirectURIs {
			t.Errorf("%s gives %+v", body, d)
		}
		for _, uri := range d.RedirectURIs {
			if err := (oauth.RedirectRules{}).Check(uri); err != nil {
				t.Error(err)
			}
		}
	})
}
