package grants

import (
	"reflect"
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

func TestIntrospectReturnsWhatIsStillAllowed(t *testing.T) {
	const nothingLeft = "nothing that it holds is allowed any more"
	files := policy.Access{Resource: filesURL, Scopes: []string{"read", "write"}}
	readFiles := policy.Access{Resource: filesURL, Scopes: []string{"read"}}
	wiki := policy.Access{Resource: wikiURL, Scopes: []string{"edit"}}
	setResources := func(resources ...string) func(*fixture) {
		return func(f *fixture) { f.editClient("app", func(c *store.Client) { c.Resources = resources }) }
	}
	setMaxScopes := func(scopes ...string) func(*fixture) {
		return func(f *fixture) { f.editClient("app", func(c *store.Client) { c.MaxScopes = scopes }) }
	}
	allowOnlyRead := func(cfg *config.Config) {
		rule := policy.Rule{Who: []string{"group:eng"}, Tools: []string{"read"}}
		cfg.Servers["files"] = config.Server{Path: "/files", Allow: []policy.Rule{rule}}
	}
	for name, c := range map[string]struct {
		change func(*fixture)
		access []policy.Access
		reason string
	}{
		"nothing":                       {change: func(*fixture) {}, access: []policy.Access{files, wiki}},
		"the client loses one server":   {change: setResources(wikiURL), access: []policy.Access{wiki}},
		"the client loses both servers": {change: setResources(), reason: nothingLeft},
		"maximum scopes leave some":     {change: setMaxScopes("read"), access: []policy.Access{readFiles}},
		"maximum scopes leave none":     {change: setMaxScopes("other"), reason: nothingLeft},
		"the token expires":             {change: func(*fixture) { time.Sleep(tokenTTL) }, reason: expired},
		"the key is withdrawn":          {change: (*fixture).withdrawKeys, reason: badSignature},
		"the grant is revoked": {
			change: func(f *fixture) { f.revoke(store.GrantFilter{ID: "login"}) },
			reason: revoked,
		},
		"a rule takes a tool away": {
			change: func(f *fixture) { f.configure(allowOnlyRead) },
			access: []policy.Access{readFiles, wiki},
		},
		"a reload removes a server": {
			change: func(f *fixture) { f.configure(func(cfg *config.Config) { delete(cfg.Servers, "wiki") }) },
			access: []policy.Access{files},
		},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(f *fixture) {
				claims := claimsOf("login")
				claims.Audience = []string{filesURL, wikiURL}
				claims.Scope = "files/read files/write wiki/edit"
				token := f.sign(claims)
				_, err := f.checker.Introspect(f.ctx, token)
				f.ok(err)

				c.change(f)
				got, err := f.checker.Introspect(f.ctx, token)
				f.wantReason(err, c.reason)
				if err != nil {
					return
				}
				if !reflect.DeepEqual(got.Access, c.access) {
					f.Errorf("the access is %v, want %v", got.Access, c.access)
				}
				if got.User.Name != "ann" || got.Client.ID != "app" || got.Claims.Scope != claims.Scope {
					f.Errorf("the token is %+v", got)
				}
			})
		})
	}
}

func TestClaimsAreReadFromATokenThatIsNoLongerValid(t *testing.T) {
	run(t, func(f *fixture) {
		token := f.sign(claimsOf("login"))
		f.revoke(store.GrantFilter{ID: "login"})
		time.Sleep(2 * tokenTTL)
		claims, err := f.checker.Claims(f.ctx, token)
		f.ok(err)
		if claims.GrantID != "login" {
			f.Errorf("the claims are %+v", claims)
		}
	})
}
