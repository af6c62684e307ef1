package issue

import (
	"context"
	"net/url"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/authserver/refusal"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/grants"
	"github.com/usher-mcp/usher/internal/identity"
	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/accesstoken"
	"github.com/usher-mcp/usher/internal/oauth/dpop"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/servers"
	"github.com/usher-mcp/usher/internal/store"
)

const (
	issuerURL = "https://usher.test"
	day       = 24 * time.Hour
)

// resourceOf returns the URL of the test server with this name.
func resourceOf(name string) string { return issuerURL + "/" + name }

// testServers returns one server for each setting that changes what is issued. All have the same three tools.
func testServers() policy.Servers {
	aliceReads := []policy.Rule{{Who: []string{"user:alice"}, Tools: []string{"read"}}}
	fromFiles := []policy.Exchange{{Server: "files", Clients: []string{"app"}, Scopes: []string{"read", "stat"}}}
	all := policy.Servers{
		{Name: "files", Default: true, ConsentExempt: []string{"stat"}},
		{Name: "wiki", Exchanges: fromFiles},
		{Name: "ruled", Rules: aliceReads},
		{Name: "guarded", Rules: aliceReads, SelfGuarded: true},
		{Name: "opaque", Opaque: true},
		{Name: "bound", RequireDPoP: true},
		{Name: "closed", ClosedToSelfRegistered: true},
	}
	tools := []policy.Tool{{Name: "read", ReadOnly: true}, {Name: "write"}, {Name: "stat"}}
	for _, server := range all {
		server.Resource = resourceOf(server.Name)
		server.DefaultScopes = []string{policy.AllTools}
		server.Catalog = policy.NewCatalog(tools)
	}
	return all
}

// parseAccess reads "files: read write; wiki: read".
func parseAccess(text string) []policy.Access {
	var access []policy.Access
	for part := range strings.SplitSeq(text, "; ") {
		name, scopes, _ := strings.Cut(part, ": ")
		access = append(access, policy.Access{Resource: resourceOf(name), Scopes: strings.Fields(scopes)})
	}
	return access
}

// formatAccess is the inverse of parseAccess.
func formatAccess(access []policy.Access) string {
	var parts []string
	for _, a := range access {
		parts = append(parts, strings.TrimPrefix(a.Resource, resourceOf(""))+": "+strings.Join(a.Scopes, " "))
	}
	return strings.Join(parts, "; ")
}

// parseForm reads a query in which "@files" stands for that server's URL.
func parseForm(t *testing.T, query string) url.Values {
	t.Helper()
	form, err := url.ParseQuery(strings.ReplaceAll(query, "@", resourceOf("")))
	check(t, err)
	return form
}

// outcome returns the OAuth error code of err, or result if there is no error.
func outcome(result string, err error) string {
	if err != nil {
		return oauth.AsError(err).Code
	}
	return result
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// selfRegistered returns a client that may ask for every server but "closed".
func selfRegistered() *store.Client {
	return &store.Client{
		ID:         "app",
		Source:     store.SourceRegistration,
		GrantTypes: []string{oauth.GrantCode, oauth.GrantRefresh},
	}
}

// operatorsClient returns a client with these maximum scopes, which may ask for the named servers.
func operatorsClient(maxScopes string, serverNames ...string) *store.Client {
	client := selfRegistered()
	client.Source = store.SourceOperator
	client.MaxScopes = strings.Fields(maxScopes)
	for _, name := range serverNames {
		client.Resources = append(client.Resources, resourceOf(name))
	}
	return client
}

func newProof(key string) *dpop.Proof {
	return &dpop.Proof{Key: key, ID: oauth.NewID(), Until: time.Now().Add(time.Minute)}
}

// newGrant returns a grant of the client "app" that has not been used yet.
func newGrant(userID, access string) *store.Grant {
	return &store.Grant{
		ID:            oauth.NewID(),
		UserID:        userID,
		ClientID:      "app",
		CreatedAt:     time.Now(),
		Authorization: store.Authorization{Access: parseAccess(access)},
	}
}

func newConfig() *config.Config {
	return &config.Config{
		URL:    issuerURL,
		Tokens: config.Tokens{AccessTTL: time.Hour, Refresh: true, RefreshIdleTTL: 30 * day, RefreshMaxTTL: 90 * day},
	}
}

// newResolver returns a Resolver for testServers. It needs no store.
func newResolver(cfg *config.Config) *Resolver {
	registry := servers.NewRegistry(nil)
	registry.Configure(cfg, testServers())
	return &Resolver{
		Settings:       cfg.Authorize,
		Servers:        registry,
		AwaitTools:     func(context.Context, []string) {},
		AwaitUserTools: func(context.Context, string, []string) {},
	}
}

// fixture is an Issuer on an SQLite store, which has the client "app", and the users alice, bob and (disabled) dora.
type fixture struct {
	*Issuer
	t         *testing.T
	recorded  []audit.Event
	confirmed []audit.Event
}

func newFixture(t *testing.T) *fixture {
	t.Helper()
	ctx := t.Context()
	dir := t.TempDir()
	st, err := store.Open(ctx, filepath.Join(dir, "usher.db"))
	check(t, err)
	t.Cleanup(func() { check(t, st.Close()) })
	for _, user := range []*store.User{
		{ID: "alice-id", Name: "alice", FullName: "Alice A.", Email: "alice@example.com", Groups: []string{"eng"}},
		{ID: "bob-id", Name: "bob"},
		{ID: "dora-id", Name: "dora", Disabled: true},
	} {
		check(t, st.AddUser(ctx, user))
	}
	check(t, st.AddClient(ctx, selfRegistered()))
	root, err := keys.OpenRoot(ctx, st, keys.Master{File: filepath.Join(dir, "master.key")})
	check(t, err)
	keyPolicy := keys.Policy{Algorithm: "ES256", TokenTTL: day, Changed: func(context.Context, string) {}}
	ring, err := keys.OpenRing(ctx, st, root, keyPolicy)
	check(t, err)

	f := &fixture{t: t}
	record := func(_ context.Context, e audit.Event) { f.recorded = append(f.recorded, e) }
	auditDurably := func(_ context.Context, e audit.Event) error {
		f.confirmed = append(f.confirmed, e)
		return nil
	}
	accounts := &identity.Accounts{Store: st}
	cfg := newConfig()
	resolver := newResolver(cfg)
	f.Issuer = &Issuer{
		URL:          cfg.URL,
		Resolver:     resolver,
		Store:        st,
		Keys:         ring,
		Grants:       grants.New(issuerURL, st, ring, accounts, resolver.Servers),
		Accounts:     accounts,
		Refusals:     refusal.Recorder{Audit: record},
		Audit:        record,
		AuditDurably: auditDurably,
	}
	return f
}

// claims returns what a genuine access token says.
func (f *fixture) claims(token string) *accesstoken.Claims {
	f.t.Helper()
	claims, err := f.Grants.Claims(f.t.Context(), token)
	check(f.t, err)
	return claims
}

// newRequest returns a token request of client's with the parameters in query.
func newRequest(t *testing.T, client *store.Client, query string) *Request {
	t.Helper()
	return &Request{Client: client, Form: parseForm(t, query)}
}
