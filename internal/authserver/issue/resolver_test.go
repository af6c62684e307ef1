package issue

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/internal/authserver/assertion"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/grants"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/accesstoken"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

func TestRequestChoosesServersAndScopes(t *testing.T) {
	strict := config.Authorize{RequireResource: true, ExactResource: true, RefuseUnknownScopes: true}
	var allSeven string
	for _, server := range testServers() {
		allSeven += "&resource=" + server.Resource
	}
	for _, tt := range []struct {
		name     string
		settings config.Authorize
		client   *store.Client
		query    string
		want     string
	}{
		{name: "nothing named", want: "files: mcp:tools"},
		{name: "an empty resource is omitted", query: "resource=", want: "files: mcp:tools"},
		{name: "one server", query: "resource=@wiki&scope=read", want: "wiki: read"},
		{name: "one server twice", query: "resource=@wiki&resource=@wiki", want: "wiki: mcp:tools"},
		{name: "a final slash", query: "resource=@wiki/", want: "wiki: mcp:tools"},
		{name: "an unknown server", query: "resource=https://other.test/mcp", want: oauth.InvalidTarget},
		{name: "too many resources", query: strings.Repeat("resource=@wiki&", 24), want: oauth.InvalidTarget},
		{
			name:  "a bare scope goes to each server",
			query: "resource=@files&resource=@wiki&scope=read",
			want:  "files: read; wiki: read",
		},
		{
			name:  "a qualified scope goes to one",
			query: "resource=@files&resource=@wiki&scope=wiki/read",
			want:  "files: mcp:tools; wiki: read",
		},
		{name: "an unknown scope is dropped", query: "scope=read+nonsense", want: "files: read"},
		{name: "only unknown scopes give the defaults", query: "scope=nonsense", want: "files: mcp:tools"},
		{name: "too many scopes", query: "scope=" + strings.Repeat("read+", 2001), want: oauth.InvalidScope},
		{
			name:   "too many scopes for so many servers",
			client: operatorsClient("", "files", "wiki", "ruled", "guarded", "opaque", "bound", "closed"),
			query:  "scope=" + strings.Repeat("read+", 1500) + allSeven,
			want:   oauth.InvalidScope,
		},
		{name: "a malformed dpop_jkt", query: "dpop_jkt=x", want: oauth.InvalidRequest},

		{name: "strict: no resource", settings: strict, want: oauth.InvalidTarget},
		{name: "strict: a final slash", settings: strict, query: "resource=@wiki/", want: oauth.InvalidTarget},
		{name: "strict: an unknown scope", settings: strict, query: "resource=@wiki&scope=x", want: oauth.InvalidScope},
		{
			name:     "strict: scopes of no server are known",
			settings: strict,
			query:    "resource=@wiki&scope=openid+email+offline_access+read",
			want:     "wiki: read",
		},

		{name: "a server closed to self-registered clients", query: "resource=@closed", want: oauth.InvalidTarget},
		{
			name:   "a server in the client's list",
			client: operatorsClient("", "closed"),
			query:  "resource=@closed",
			want:   "closed: mcp:tools",
		},
		{name: "a sole server is the client's default", client: operatorsClient("", "wiki"), want: "wiki: mcp:tools"},
		{name: "beside one that is gone", client: operatorsClient("", "gone", "wiki"), want: "wiki: mcp:tools"},
		{name: "the default server among two", client: operatorsClient("", "wiki", "files"), want: "files: mcp:tools"},
		{name: "two, and neither the default", client: operatorsClient("", "wiki", "ruled"), want: oauth.InvalidTarget},
		{name: "strict: sole server", settings: strict, client: operatorsClient("", "wiki"), want: oauth.InvalidTarget},
		{name: "a self-registered client's sole server", client: narrowed("wiki"), want: "wiki: mcp:tools"},
		{name: "beyond its own list", client: narrowed("wiki"), query: "resource=@files", want: oauth.InvalidTarget},
		{
			name:   "its list opens no server",
			client: narrowed("closed"),
			query:  "resource=@closed",
			want:   oauth.InvalidTarget,
		},
		{name: "nor gives it a default", client: narrowed("closed"), want: oauth.InvalidTarget},
		{name: "an empty list gets the default server", client: operatorsClient(""), want: "files: mcp:tools"},
		{name: "but not by name", client: operatorsClient(""), query: "resource=@files", want: oauth.InvalidTarget},
		{name: "maximum scopes narrow the defaults", client: operatorsClient("read", "files"), want: "files: read"},
		{
			name:   "maximum scopes leave nothing",
			client: operatorsClient("read", "files"),
			query:  "scope=write",
			want:   oauth.InvalidScope,
		},
	} {
		t.Run(tt.name, func(t *testing.T) {
			cfg := newConfig()
			cfg.Authorize = tt.settings
			client := cmp.Or(tt.client, selfRegistered())
			asked, err := newResolver(cfg).Requested(t.Context(), client, parseForm(t, tt.query))
			if got := outcome(formatAccess(asked.Access), err); got != tt.want {
				t.Errorf("got %q (%v), want %q", got, err, tt.want)
			}
		})
	}
}

// narrowed returns a self-registered client with a list of its own.
func narrowed(serverNames ...string) *store.Client {
	client := operatorsClient("", serverNames...)
	client.Source = store.SourceRegistration
	return client
}

func TestRequestKeepsWhatLaterStepsNeed(t *testing.T) {
	key := oauth.Hash("a key")
	form := parseForm(t, "scope=read+email+openid&dpop_jkt="+key)
	asked, err := newResolver(newConfig()).Requested(t.Context(), operatorsClient(""), form)
	check(t, err)
	if !asked.ByDefault || asked.DPoPKey != key || !slices.Equal(asked.IdentityScopes, []string{"openid", "email"}) {
		t.Errorf("got %+v", asked)
	}
	if asked.Asked == "" || asked.Asked != oauth.ScopeFingerprint("openid read  email") {
		t.Errorf("the fingerprint %q depends on the order of the scopes", asked.Asked)
	}
}

func TestUnknownScopeWaitsForTheListOfTools(t *testing.T) {
	resolver := newResolver(newConfig())
	resolver.AwaitTools = func(context.Context, []string) {
		resolver.Servers.All().Named("files").Catalog.Set([]policy.Tool{{Name: "brand_new"}})
	}
	asked, err := resolver.Requested(t.Context(), selfRegistered(), parseForm(t, "scope=brand_new"))
	if got := outcome(formatAccess(asked.Access), err); got != "files: brand_new" {
		t.Errorf("got %q", got)
	}
}

func TestManyToolsArePackedWhileARequestWaits(t *testing.T) {
	var tools []policy.Tool
	var names []string
	for i := range 1000 {
		name := fmt.Sprintf("a_tool_with_a_long_name_%04d", i)
		tools = append(tools, policy.Tool{Name: name})
		names = append(names, name)
	}
	resolver := newResolver(newConfig())
	resolver.Servers.All().Named("files").Catalog.Set(tools)
	form := parseForm(t, "scope="+strings.Join(names, "+"))
	asked, err := resolver.RequestedPacked(t.Context(), selfRegistered(), form)
	check(t, err)
	if scopes := asked.Access[0].Scopes; len(scopes) != 1 || !policy.IsPacked(scopes[0]) {
		t.Fatalf("%d scopes are kept", len(scopes))
	}
	resolver.Unpack(t.Context(), asked.Access)
	if got := slices.Sorted(slices.Values(asked.Access[0].Scopes)); !slices.Equal(got, names) {
		t.Errorf("%d of %d scopes came back", len(got), len(names))
	}
}

func TestTokenRequestNarrowsButNeverWidens(t *testing.T) {
	for _, tt := range []struct {
		name                string
		granted, query      string
		maxScopes           string
		exchange, addExempt bool
		want                string
	}{
		{name: "nothing named", granted: "files: read; wiki: write", want: "files: read; wiki: write"},
		{name: "one server", granted: "files: read; wiki: write", query: "resource=@wiki", want: "wiki: write"},
		{name: "one scope", granted: "files: read; wiki: write", query: "scope=files/read", want: "files: read"},
		{name: "a tool under an umbrella", granted: "files: mcp:tools", query: "scope=write", want: "files: write"},
		{name: "a tool that has gone", granted: "files: read old", query: "scope=old", want: "files: old"},
		{name: "another tool", granted: "files: read", query: "scope=write", want: oauth.InvalidScope},
		{name: "an umbrella", granted: "files: read", query: "scope=mcp:tools", want: oauth.InvalidScope},
		{name: "another server", granted: "files: read", query: "resource=https://x.test", want: oauth.InvalidTarget},
		{name: "an unknown scope", granted: "files: read", query: "scope=typo", want: "files: read"},
		{name: "an exempt tool", granted: "files: read", query: "scope=stat", want: oauth.InvalidScope},

		{
			name: "exchange: an unknown scope", granted: "files: read", query: "scope=typo",
			exchange: true, want: oauth.InvalidScope,
		},
		{
			name: "exchange: no server's scope", granted: "files: read", query: "scope=openid",
			exchange: true, want: oauth.InvalidScope,
		},
		{
			name: "exchange: an exempt tool", granted: "files: read", query: "scope=stat",
			exchange: true, addExempt: true, want: "files: stat",
		},
		{
			name: "exchange: a tool that is not exempt", granted: "files: read", query: "scope=write",
			exchange: true, addExempt: true, want: oauth.InvalidScope,
		},
		{
			name: "exchange: an exempt tool beyond the maximum scopes", granted: "files: read", query: "scope=stat",
			maxScopes: "read", exchange: true, addExempt: true, want: oauth.InvalidScope,
		},
	} {
		t.Run(tt.name, func(t *testing.T) {
			req := newRequest(t, operatorsClient(tt.maxScopes, "files", "wiki"), tt.query)
			req.IsExchange = tt.exchange
			req.MayAddExempt = tt.addExempt
			granted := parseAccess(tt.granted)
			access, err := newResolver(newConfig()).Narrow(t.Context(), req, req.Form.Get("scope"), granted, granted)
			if got := outcome(formatAccess(access), err); got != tt.want {
				t.Errorf("got %q (%v), want %q", got, err, tt.want)
			}
		})
	}
}

func TestAssertionGivesNoMoreThanItsProviderAllowed(t *testing.T) {
	both := []string{resourceOf("files"), resourceOf("wiki")}
	for _, tt := range []struct {
		name   string
		scopes []string
		want   string
	}{
		{"no scope claim", nil, "files: mcp:tools; wiki: mcp:tools"},
		{"a scope on one server", []string{"wiki/read"}, "wiki: read"},
		{"only unknown scopes", []string{"nonsense"}, oauth.InvalidScope},
		{"an empty scope claim", []string{}, oauth.InvalidScope},
	} {
		asserted := &assertion.IdentityGrant{Resources: both, Scopes: tt.scopes}
		req := &Request{Client: operatorsClient("", "files", "wiki")}
		allowed, err := newResolver(newConfig()).Asserted(t.Context(), req, asserted)
		if got := outcome(formatAccess(allowed.Access), err); got != tt.want {
			t.Errorf("%s: got %q (%v), want %q", tt.name, got, err, tt.want)
		}
	}
}

func TestDelegationNeedsARuleAndAConfidentialClient(t *testing.T) {
	other := operatorsClient("", "wiki")
	other.ID = "other"
	for _, tt := range []struct {
		name            string
		client          *store.Client
		unauthenticated bool
		from, to        string
		actors          int
		want            string
	}{
		{name: "by the rule", want: "wiki: read stat"},
		{name: "within the maximum scopes", client: operatorsClient("read", "wiki"), want: "wiki: read"},
		{name: "after four exchanges", actors: 4, want: "wiki: read stat"},
		{name: "after five exchanges", actors: 5, want: oauth.InvalidTarget},
		{name: "a client that the rule lacks", client: other, want: oauth.InvalidTarget},
		{name: "a client without the resource", client: operatorsClient("", "files"), want: oauth.InvalidTarget},
		{name: "a self-registered client", client: selfRegistered(), want: oauth.InvalidTarget},
		{name: "a public client", unauthenticated: true, want: oauth.InvalidTarget},
		{name: "from another server", from: "opaque: read", want: oauth.InvalidTarget},
		{name: "to two servers", to: "wiki: read; files: read", want: oauth.InvalidTarget},
	} {
		resolver := newResolver(newConfig())
		req := newRequest(t, cmp.Or(tt.client, operatorsClient("", "wiki")), "")
		req.Authenticated = !tt.unauthenticated
		subject := &grants.Token{
			Active: &grants.Active{Grant: new(store.Grant)},
			Claims: new(accesstoken.Claims),
			Access: parseAccess(cmp.Or(tt.from, "files: read")),
		}
		for range tt.actors {
			subject.Claims.Actor = &accesstoken.Actor{Actor: subject.Claims.Actor}
		}
		targets := resolver.Servers.All().InAccess(parseAccess(cmp.Or(tt.to, "wiki: read")))
		access, err := resolver.Delegated(req, subject, targets)
		if got := outcome(formatAccess(access), err); got != tt.want {
			t.Errorf("%s: got %q (%v), want %q", tt.name, got, err, tt.want)
		}
	}
}
