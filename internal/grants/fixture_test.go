package grants

import (
	"context"
	"errors"
	"log/slog"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/identity"
	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/oauth/accesstoken"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/servers"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/safehttp"
)

const (
	issuer   = "https://usher.test"
	filesURL = issuer + "/files" // the default server
	wikiURL  = issuer + "/wiki"

	tokenTTL = time.Hour
	grantTTL = 24 * time.Hour
)

// fixture is one process's Checker over a real SQLite store. The store has the user ann, the operator's
// clients app and bot, which may use both servers, and the grant "login" that ann has given to app.
type fixture struct {
	*testing.T
	ctx       context.Context
	path      string
	store     *store.Store
	ring      *keys.Ring
	accounts  *identity.Accounts
	accessTTL time.Duration // what setProviders tells accounts
	registry  *servers.Registry
	checker   *Checker
}

// run calls test with a new fixture, on a fake clock.
func run(t *testing.T, test func(*fixture)) {
	synctest.Test(t, func(t *testing.T) {
		f := openFixture(t, filepath.Join(t.TempDir(), "usher.db"))
		f.ok(f.store.AddUser(f.ctx, &store.User{ID: "ann-id", Name: "ann", Groups: []string{"eng"}}))
		for _, id := range []string{"app", "bot"} {
			f.addClient(&store.Client{ID: id, Source: store.SourceOperator, Resources: []string{filesURL, wikiURL}})
		}
		f.addGrant("login", func(*store.Grant) {})
		test(f)
	})
}

func openFixture(t *testing.T, path string) *fixture {
	f := &fixture{T: t, ctx: t.Context(), path: path}
	var err error
	f.store, err = store.Open(f.ctx, path)
	f.ok(err)
	t.Cleanup(func() { f.closeStore() })
	f.ring, err = keys.OpenRing(f.ctx, f.store, keys.Secret{1}, keys.Policy{Algorithm: "ES256", TokenTTL: tokenTTL})
	f.ok(err)
	guard, err := safehttp.New(safehttp.Options{})
	f.ok(err)
	f.accounts = &identity.Accounts{
		Store:    f.store,
		Audit:    func(context.Context, audit.Event) {},
		Log:      slog.New(slog.DiscardHandler),
		Outbound: guard,
	}
	f.accessTTL = tokenTTL
	f.registry = servers.NewRegistry(f.store)
	f.configure(func(*config.Config) {})
	f.checker = New(issuer, f.store, f.ring, f.accounts, f.registry)
	return f
}

// replica returns the fixture of a second process on the same database.
func (f *fixture) replica() *fixture { return openFixture(f.T, f.path) }

// closeStore stands for an outage of the database. It returns once the last reading of the revision is too old.
func (f *fixture) closeStore() {
	if f.store != nil {
		f.ok(f.store.Close())
		f.store = nil
	}
	time.Sleep(store.RevisionMaxAge)
}

// configure reloads the settings: the servers files and wiki, as edit leaves them.
func (f *fixture) configure(edit func(*config.Config)) {
	cfg := &config.Config{URL: issuer, Servers: map[string]config.Server{
		"files": {Path: "/files", Default: true},
		"wiki":  {Path: "/wiki"},
	}}
	edit(cfg)
	var all policy.Servers
	for _, name := range cfg.ServerNames() {
		all = append(all, cfg.Policy(name))
	}
	f.registry.Configure(cfg, all)
}

func (f *fixture) ok(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

// wantReason checks that err refuses a token for this reason, or that it is nil if reason is empty.
func (f *fixture) wantReason(err error, reason string) {
	f.Helper()
	if reason == "" {
		f.ok(err)
	} else if !errors.Is(err, resource.ErrInvalidToken) || !strings.HasSuffix(err.Error(), ": "+reason) {
		f.Fatalf("got %v, want an invalid token because %s", err, reason)
	}
}

func (f *fixture) addClient(client *store.Client) {
	f.Helper()
	client.Epoch = store.NewEpoch()
	f.ok(f.store.AddClient(f.ctx, client))
}

func (f *fixture) client(id string) *store.Client {
	f.Helper()
	client, err := f.store.Client(f.ctx, id)
	f.ok(err)
	return client
}

func (f *fixture) editClient(id string, edit func(*store.Client)) {
	f.Helper()
	f.ok(f.store.UpdateClient(f.ctx, id, func(client *store.Client) error {
		edit(client)
		return nil
	}))
}

func (f *fixture) disableClient(id string) {
	f.editClient(id, func(client *store.Client) { client.Disabled = true })
}

func (f *fixture) editAnn(edit func(*store.User)) {
	f.Helper()
	f.ok(f.store.UpdateUser(f.ctx, "ann-id", edit))
}

// addGrant stores a grant of ann's to app, as edit leaves it.
func (f *fixture) addGrant(id string, edit func(*store.Grant)) {
	f.Helper()
	now := time.Now()
	grant := &store.Grant{
		ID:           id,
		UserID:       "ann-id",
		ClientID:     "app",
		UsedAt:       now,
		RefreshUntil: now.Add(grantTTL),
		ExpiresAt:    now.Add(grantTTL),
	}
	edit(grant)
	f.ok(f.store.AddGrant(f.ctx, grant))
}

func (f *fixture) revoke(which store.GrantFilter) {
	f.Helper()
	_, err := f.store.RevokeGrants(f.ctx, which)
	f.ok(err)
}

func (f *fixture) withdrawKeys() {
	f.Helper()
	infos, err := keys.List(f.ctx, f.store)
	f.ok(err)
	for _, info := range infos {
		f.ok(f.ring.Withdraw(f.ctx, info.ID))
	}
}

// claimsOf returns the claims of a token of app's for ann on the server files.
func claimsOf(grantID string) *accesstoken.Claims {
	return &accesstoken.Claims{
		Claims: jwt.Claims{
			Issuer:   issuer,
			Subject:  "ann-id",
			Audience: jwt.Audience{filesURL},
			Expiry:   jwt.NewNumericDate(time.Now().Add(tokenTTL)),
		},
		Type:     accesstoken.Type,
		ClientID: "app",
		Scope:    policy.AllTools,
		GrantID:  grantID,
	}
}

func (f *fixture) sign(claims *accesstoken.Claims) string {
	f.Helper()
	token, err := f.ring.Sign(f.ctx, accesstoken.Typ, claims)
	f.ok(err)
	return token
}

func (f *fixture) seal(claims *accesstoken.Claims) string {
	f.Helper()
	token, err := f.ring.Seal(f.ctx, claims)
	f.ok(err)
	return token
}

// tokenFormats are the two ways to make a token of claims.
var tokenFormats = map[string]func(*fixture, *accesstoken.Claims) string{
	"JWT":    (*fixture).sign,
	"opaque": (*fixture).seal,
}

// caller returns the caller of a token that must be valid on the server files.
func (f *fixture) caller(token string) *resource.Caller {
	f.Helper()
	caller, err := f.checker.Verify(f.ctx, token, filesURL)
	f.ok(err)
	return caller
}

// wantVerify is wantReason for a token on the server files.
func (f *fixture) wantVerify(token, reason string) {
	f.Helper()
	_, err := f.checker.Verify(f.ctx, token, filesURL)
	f.wantReason(err, reason)
}

// The reasons for which a token is refused.
const (
	valid          = ""
	expired        = "it has expired"
	revoked        = "it has been revoked"
	partyDisabled  = "its user or client is disabled"
	clientDisabled = "its client is disabled"
	otherServer    = "it is for another server"
	serverClosed   = "its client may no longer use this server"
	badSignature   = "its signature does not verify"
	unsealable     = "it was not issued here, or its key has been withdrawn"
)
