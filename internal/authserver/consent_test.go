package authserver

import (
	"net/url"
	"testing"

	"github.com/usher-mcp/usher/internal/grants/offer"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

func TestEarlierConsentCountsOnlyForTheSameRequest(t *testing.T) {
	const site, loopback = "https://app.example/back", "http://127.0.0.1:7000/back"
	const wikiURL = "https://usher.test/wiki"
	all := policy.Servers{{Name: "wiki", Resource: wikiURL, ForwardTokenProvider: "corp"}}
	alice := &store.User{Name: "alice", Provider: "corp"}
	accessTo := func(scope string) []policy.Access {
		return []policy.Access{{Resource: wikiURL, Scopes: []string{scope}}}
	}
	for _, tt := range []struct {
		name     string
		redirect string
		change   func(*flow, *store.Grant)
		want     bool
	}{
		{"the same request", site, func(*flow, *store.Grant) {}, true},
		{"a public client on loopback", loopback, func(*flow, *store.Grant) {}, false},
		{"a confidential client there", loopback, func(f *flow, _ *store.Grant) { f.client.SecretHash = "x" }, true},
		{"prompt=consent", site, func(f *flow, _ *store.Grant) { f.Prompts.Ask = true }, false},
		{"another redirect URI", site, func(_ *flow, g *store.Grant) { g.RedirectURI += "2" }, false},
		{"another name", site, func(_ *flow, g *store.Grant) { g.App = "other" }, false},
		{"more scopes", site, func(f *flow, _ *store.Grant) { f.Access = accessTo("mcp:prompts") }, false},
		{"nothing to allow", site, func(f *flow, _ *store.Grant) { f.Access = nil }, false},
		{"an identity scope", site, func(f *flow, _ *store.Grant) { f.IdentityScopes = []string{"openid"} }, false},
		{"forwarding is new", site, func(_ *flow, g *store.Grant) { g.Forwards = nil }, false},
		{"the user chose read-only", site, func(_ *flow, g *store.Grant) { g.ReadOnly = true }, false},
		{"and no more is asked", site, func(f *flow, g *store.Grant) {
			g.ReadOnly = true
			f.Access = accessTo("mcp:tools:read")
		}, true},
	} {
		redirect, err := url.Parse(tt.redirect)
		if err != nil {
			t.Fatal(err)
		}
		authorization := store.Authorization{Access: accessTo("mcp:tools"), App: "app"}
		f := &flow{RedirectURI: tt.redirect, Authorization: authorization, redirect: redirect}
		f.client = new(store.Client)
		grant := &store.Grant{RedirectURI: tt.redirect, Authorization: authorization}
		grant.Forwards = []string{wikiURL}
		tt.change(f, grant)
		if got := f.wasAllowedBefore([]*store.Grant{grant}, offer.New(all, alice, f.Access)); got != tt.want {
			t.Errorf("%s: got %v", tt.name, got)
		}
	}
}
