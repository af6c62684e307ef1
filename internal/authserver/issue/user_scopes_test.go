package issue

import (
	"cmp"
	"context"
	"testing"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
)

// newLinkedResolver adds the server "own", which has user_auth. alice's tools there are known, carol's are once they
// are asked for, and bob has not linked.
func newLinkedResolver(strict bool) *Resolver {
	tools := policy.NewCatalog([]policy.Tool{{Name: "find", ReadOnly: true}, {Name: "wipe"}, {Name: "a/b"}})
	catalogs := map[string]*policy.Catalog{"alice": tools}
	cfg := newConfig()
	cfg.Authorize.RefuseUnknownScopes = strict
	resolver := newResolver(cfg)
	resolver.Servers.Configure(cfg, append(testServers(), &policy.Server{
		Name: "own", Resource: resourceOf("own"), DefaultScopes: []string{policy.AllTools},
		NeedsLink: true, Catalog: new(policy.Catalog),
		CatalogOf: func(userID string) *policy.Catalog { return catalogs[userID] },
	}))
	resolver.AwaitUserTools = func(context.Context, string, []string) { catalogs["carol"] = tools }
	return resolver
}

func TestPlainWordsAreCheckedOnceTheUserIsKnown(t *testing.T) {
	const defaults = "own: mcp:tools"
	for _, tt := range []struct {
		query, maxScopes string
		strict           bool
		alice, bob       string
	}{
		{query: "scope=claudeai", alice: defaults, bob: defaults},
		{query: "scope=api://x/y", alice: defaults, bob: defaults},
		{query: "scope=claudeai+mcp:prompts", alice: "own: mcp:prompts", bob: "own: mcp:prompts"},
		{query: "scope=claudeai+find", alice: "own: find", bob: defaults},
		{query: "scope=own/find+a/b", alice: "own: find a/b", bob: defaults},
		{query: "scope=claudeai+tool:new", alice: "own: tool:new", bob: "own: tool:new"},
		{query: "scope=claudeai", maxScopes: "wipe", alice: "own: wipe", bob: "own: wipe"},
		{query: "scope=wipe", maxScopes: "find wipe", alice: "own: wipe", bob: "own: wipe"},
		{query: "scope=mcp", maxScopes: policy.ReadTools, alice: "own: mcp:tools:read", bob: "own: mcp:tools:read"},
		{query: "scope=tool:wipe", maxScopes: "find", alice: oauth.InvalidScope, bob: oauth.InvalidScope},
		{query: "scope=read&resource=@wiki", alice: defaults + "; wiki: read", bob: defaults + "; wiki: read"},

		{strict: true, query: "scope=find", alice: "own: find", bob: "own: find"},
		{strict: true, query: "scope=claudeai", alice: oauth.InvalidScope, bob: "own: claudeai"},
		{strict: true, query: "scope=claudeai", maxScopes: "wipe", alice: oauth.InvalidScope, bob: oauth.InvalidScope},
		{
			strict: true, query: "scope=read&resource=@wiki",
			alice: defaults + "; wiki: read", bob: "own: read; wiki: read",
		},
	} {
		for user, want := range map[string]string{"alice": tt.alice, "bob": tt.bob} {
			resolver := newLinkedResolver(tt.strict)
			client := operatorsClient(tt.maxScopes, "own", "wiki")
			requested, err := resolver.Requested(t.Context(), client, parseForm(t, "resource=@own&"+tt.query))
			var access []policy.Access
			if err == nil {
				access, err = resolver.ForUser(user).AskedOfUser(client, requested)
			}
			if got := outcome(formatAccess(access), err); got != want {
				t.Errorf("%+v: %s gets %q (%v)", tt, user, got, err)
			}
		}
	}
}

func TestATokenRequestsPlainWordsGoByItsUsersTools(t *testing.T) {
	for _, tt := range []struct {
		user, scope, granted string
		strict, exchange     bool
		want                 string
	}{
		{user: "alice", scope: "claudeai", want: "own: mcp:tools"},
		{user: "bob", scope: "claudeai", want: "own: mcp:tools"},
		{user: "alice", scope: "claudeai find", want: "own: find"},
		{user: "carol", scope: "find", want: "own: find"},
		{user: "alice", scope: "claudeai find", granted: "find wipe", want: "own: find"},
		{user: "bob", scope: "claudeai find", granted: "find wipe", want: "own: find"},
		{user: "alice", scope: "claudeai", strict: true, want: oauth.InvalidScope},
		{user: "alice", scope: "fnid", exchange: true, want: oauth.InvalidScope},
		{user: "bob", scope: "find", exchange: true, want: "own: find"},
	} {
		req := newRequest(t, selfRegistered(), "")
		req.IsExchange = tt.exchange
		granted := parseAccess("own: " + cmp.Or(tt.granted, policy.AllTools))
		resolver := newLinkedResolver(tt.strict).ForUser(tt.user)
		access, err := resolver.Narrow(t.Context(), req, tt.scope, granted, granted)
		if got := outcome(formatAccess(access), err); got != tt.want {
			t.Errorf("%+v: got %q (%v)", tt, got, err)
		}
	}
}
