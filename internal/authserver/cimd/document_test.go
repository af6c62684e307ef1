package cimd

import (
	"context"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/oauth"
)

func TestCheck(t *testing.T) {
	r := New(Options{
		Audit:        func(context.Context, audit.Event) {},
		AllowDomains: []string{"Example.com"},
		DenyDomains:  []string{"bad.example.com"},
	})
	for _, good := range []string{id, "https://example.com:8443/a/.b"} {
		if err := r.Check(t.Context(), good); err != nil || !IsURL(good) {
			t.Errorf("%s: %v", good, err)
		}
	}
	for _, bad := range []string{
		"http://example.com/c",
		"https://example.com",
		"https://example.com/",
		"https://u@example.com/c",
		"https://example.com/c?",
		"https://example.com/c#",
		"https://example.com/a/../c",
		"https://example.com/%2e/c",
		"https://example.com/é",
		"https://example.com/%",
		"https://example.com:99999/c",
		"https://.example.com/c",
		"https://%C3%A9.example.com/c",
		"https://notexample.com/c",
		"https://BAD.example.com./c",
		"https://a.bad.example.com/c",
		id + strings.Repeat("a", maxID),
	} {
		if r.Check(t.Context(), bad) == nil {
			t.Errorf("%s was accepted", bad)
		}
	}
}

func TestDocumentRules(t *testing.T) {
	const (
		named = `"client_name":"App",`
		base  = named + `"redirect_uris":["javascript:x","https://example.com/cb"],`
		jwt   = base + `"token_endpoint_auth_method":"private_key_jwt",`
		uri   = `"jwks_uri":"https://example.com/k",`
		key   = `{"kty":"OKP","crv":"Ed25519","x":"11qYAYKxCrfVS_7TyWQHOg7hcvPapiMlrwIaaPcHURo"`
		both  = `"token_endpoint_auth_methods_supported":["client_secret_post","none"],`
	)
	for members, want := range map[string]string{
		base:                     "[none]",
		base + both:              "[none]",
		jwt + uri:                "[private_key_jwt]",
		jwt + uri + both:         "[none private_key_jwt]",
		jwt:                      "exactly one",
		jwt + uri + `"jwks":{},`: "exactly one",
		named:                    "redirect_uris is required",
		"":                       "client_name",

		jwt + `"jwks":{"keys":[` + key + `}]},`:                                                   "[private_key_jwt]",
		jwt + `"jwks":{"keys":[` + key + `,"kid":"` + strings.Repeat("k", maxKeyBytes) + `"}]},`:  "must fit",
		jwt + `"jwks":{"keys":[{"kty":"oct","k":"c2VjcmV0"}]},`:                                   "no public",
		jwt + `"jwks_uri":"http://localhost/k",`:                                                  "https URL",
		base + `"client_secret":"",`:                                                              "shared secret",
		base + both + `"token_endpoint_auth_method":"client_secret_basic",`:                       "shared secret",
		base + `"token_endpoint_auth_method":"tls_client_auth",`:                                  "must be none or",
		base + `"response_types":["token"],`:                                                      "response_types",
		base + `"client_id":"other",`:                                                             "duplicate",
		base + `"grant_types":["` + strings.Repeat("g", 2000) + `"],`:                             "at most",
		named + `"redirect_uris":[` + strings.Repeat(`"https://a.test/",`, 20) + `"https://b/"],`: "at most",
		named + `"redirect_uris":["http://example.com/cb"],`:                                      "plain http",
		named + `"grant_types":["client_credentials"],`:                                           "[none]",
	} {
		var got string
		if d, err := parse(id, []byte(`{`+members+`"client_id":"`+id+`"}`), oauth.RedirectRules{}); err != nil {
			got = err.Error()
		} else if len(d.RedirectURIs) < 2 {
			got = "[" + strings.Join(d.AuthMethods, " ") + "]"
		}
		if !strings.Contains(got, want) {
			t.Errorf("%.200s: got %q, want %q", members, got, want)
		}
	}
}

func TestFreshness(t *testing.T) {
	for control, want := range map[string]time.Duration{
		"": defaultTTL, "public, Max-Age=70": time.Minute, "max-age=99999999999999999999": maxTTL,
		"max-age=5": 0, "max-age=x": 0, "max-age=70, no-store": 0, "no-cache": 0,
	} {
		if got := freshFor(http.Header{"Cache-Control": {control}, "Age": {"10"}}); got != want {
			t.Errorf("%q: got %v, want %v", control, got, want)
		}
	}
}
