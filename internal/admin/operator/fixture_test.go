package operator

import (
	"context"
	"errors"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
)

const (
	redirectURI = "https://app.example/callback"
	documentID  = "https://app.example/client.json"
)

// fixture is a Service on a SQLite store of its own, which starts with:
//
//   - the local users alice and bob, and corp:pat, who signs in with a provider;
//   - the clients app (confidential), spa (public), registered and documentID (both self-registered);
//   - the grants alice-app, alice-spa and bob-app;
//   - the servers files, which is in the settings, and billing, which is registered.
type fixture struct {
	*Service
	t      *testing.T
	events []audit.Event
}

func newFixture(t *testing.T) *fixture {
	t.Helper()
	ctx := t.Context()
	st, err := store.Open(ctx, filepath.Join(t.TempDir(), "usher.db"))
	must(t, err)
	f := &fixture{t: t}
	f.Service = &Service{
		Store:      st,
		Audit:      func(_ context.Context, e audit.Event) { f.events = append(f.events, e) },
		Configured: store.Deployment{Servers: map[string]string{"files": "https://mcp.example/files"}},
	}
	t.Cleanup(func() { must(t, f.Close()) })

	for _, u := range []*store.User{
		{ID: "id-alice", Name: "alice", Email: "alice@example.com", Groups: []string{"eng"}},
		{ID: "id-bob", Name: "bob"},
		{ID: "id-pat", Name: "corp:pat", Provider: "corp", Subject: "pat"},
	} {
		must(t, st.AddUser(ctx, u))
	}
	for _, c := range []*store.Client{
		{ID: "app", Name: "App", Source: store.SourceOperator, SecretHash: oauth.Hash("secret")},
		{ID: "spa", Source: store.SourceOperator},
		{ID: "registered", Source: store.SourceRegistration, SecretHash: oauth.Hash("secret"), ManagementHash: "hash"},
		{ID: documentID, Source: store.SourceDocument},
	} {
		c.GrantTypes = []string{oauth.GrantCode}
		c.RedirectURIs = []string{redirectURI}
		must(t, st.AddClient(ctx, c))
	}
	f.addGrant("alice-app", "id-alice", "app")
	f.addGrant("alice-spa", "id-alice", "spa")
	f.addGrant("bob-app", "id-bob", "app")
	must(t, st.AddServer(ctx, &store.Server{Name: "billing", Resource: "https://billing.example/mcp"}))
	return f
}

func (f *fixture) addGrant(id, userID, clientID string) {
	f.t.Helper()
	grant := &store.Grant{ID: id, UserID: userID, ClientID: clientID, ExpiresAt: time.Now().Add(time.Hour)}
	must(f.t, f.Store.AddGrant(f.t.Context(), grant))
}

// grantIDs lists the stored grants, sorted and separated by spaces.
func (f *fixture) grantIDs() string {
	f.t.Helper()
	var ids []string
	for _, g := range f.rows().grants {
		ids = append(ids, g.ID)
	}
	slices.Sort(ids)
	return strings.Join(ids, " ")
}

// rows is everything in the store that an operator can change.
type rows struct {
	users   []*store.User
	clients []*store.Client
	grants  []*store.Grant
	servers []*store.Server
}

func (f *fixture) rows() (r rows) {
	f.t.Helper()
	ctx := f.t.Context()
	var err error
	r.users, err = f.Store.Users(ctx, Page{})
	must(f.t, err)
	r.clients, err = f.Store.Clients(ctx, Page{})
	must(f.t, err)
	r.grants, err = f.Store.Grants(ctx, store.GrantFilter{}, Page{})
	must(f.t, err)
	r.servers, err = f.Store.Servers(ctx)
	must(f.t, err)
	return r
}

// refusal is a request that the Service must refuse, and a part of the reason that it must give.
type refusal struct {
	name    string
	request func() error
	reason  string
}

// wantRefusals checks that each request ends in an InputError, changes nothing and records no event.
func (f *fixture) wantRefusals(refusals []refusal) {
	f.t.Helper()
	for _, c := range refusals {
		before := f.rows()
		f.events = nil
		err := c.request()
		refused, ok := errors.AsType[InputError](err)
		if !ok || !strings.Contains(refused.Reason(), c.reason) {
			f.t.Errorf("%s: got %v, want an InputError with %q", c.name, err, c.reason)
		}
		if !reflect.DeepEqual(f.rows(), before) {
			f.t.Errorf("%s: the store changed", c.name)
		}
		if len(f.events) > 0 {
			f.t.Errorf("%s: the audit log has %+v", c.name, f.events)
		}
	}
}

// wantDetails checks the Detail of each event since the last call.
func (f *fixture) wantDetails(want ...string) {
	f.t.Helper()
	var got []string
	for _, e := range f.events {
		got = append(got, e.Detail)
	}
	if !slices.Equal(got, want) {
		f.t.Errorf("the audit log has %q, want %q", got, want)
	}
	f.events = nil
}

func errorOf[T any](_ T, err error) error { return err }
