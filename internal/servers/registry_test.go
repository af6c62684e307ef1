package servers

import (
	"path/filepath"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

const (
	filesURL = "https://usher.test/files"
	wikiURL  = "https://wiki.test/mcp"
)

// fixture is a Registry over a real SQLite store, with the server files in its settings.
type fixture struct {
	*testing.T
	path     string
	store    *store.Store
	registry *Registry
}

// run calls test with a new fixture, on a fake clock.
func run(t *testing.T, test func(*fixture)) {
	synctest.Test(t, func(t *testing.T) { test(openFixture(t, filepath.Join(t.TempDir(), "usher.db"))) })
}

func openFixture(t *testing.T, path string) *fixture {
	st, err := store.Open(t.Context(), path)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = st.Close() })
	f := &fixture{T: t, path: path, store: st, registry: NewRegistry(st)}
	f.configure(map[string]config.Server{"files": {Path: "/files"}})
	return f
}

func (f *fixture) ok(err error) {
	f.Helper()
	if err != nil {
		f.Fatal(err)
	}
}

func (f *fixture) configure(servers map[string]config.Server) *config.Config {
	cfg := &config.Config{URL: "https://usher.test", Servers: servers}
	var all policy.Servers
	for _, name := range cfg.ServerNames() {
		all = append(all, cfg.Policy(name))
	}
	f.registry.Configure(cfg, all)
	return cfg
}

// register stores a server and then verifies it, as the operator's commands do.
func (f *fixture) register(server store.Server) {
	f.Helper()
	f.ok(f.store.AddServer(f.Context(), &server))
	server.VerifiedAt = time.Now()
	f.ok(f.store.UpdateServer(f.Context(), &server))
}

func (f *fixture) sync() {
	f.Helper()
	f.ok(f.registry.Sync(f.Context()))
}

func (f *fixture) wantResources(want ...string) {
	f.Helper()
	if got := f.registry.All().Resources(); !slices.Equal(got, want) {
		f.Fatalf("the servers are %v, want %v", got, want)
	}
}

func TestARegisteredServerCountsFromItsVerificationToItsDeletion(t *testing.T) {
	run(t, func(f *fixture) {
		wiki := &store.Server{Name: "wiki", Resource: wikiURL}
		f.ok(f.store.AddServer(f.Context(), wiki))
		f.sync()
		f.wantResources(filesURL)

		wiki.VerifiedAt = time.Now()
		f.ok(f.store.UpdateServer(f.Context(), wiki))
		f.wantResources(filesURL)
		f.sync()
		f.wantResources(filesURL, wikiURL)

		f.ok(f.store.DeleteServer(f.Context(), "wiki"))
		f.sync()
		f.wantResources(filesURL)
	})
}

func TestAConfiguredServerShadowsARegisteredOne(t *testing.T) {
	for name, c := range map[string]struct {
		name, resource string
		shadowed       bool
	}{
		"the same name":                   {"wiki", "https://other.test/mcp", true},
		"the same URL":                    {"other", wikiURL, true},
		"the same URL with a final slash": {"other", wikiURL + "/", true},
		"a URL below":                     {"other", wikiURL + "/more", false},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(f *fixture) {
				f.register(store.Server{Name: "wiki", Resource: wikiURL})
				f.sync()
				cfg := f.configure(map[string]config.Server{c.name: {Resource: c.resource}})
				if c.shadowed {
					f.wantResources(c.resource)
				} else {
					f.wantResources(c.resource, wikiURL)
				}
				if f.registry.Config() != cfg {
					f.Error("Config returns the earlier settings")
				}
				f.configure(nil)
				f.wantResources(wikiURL)
			})
		})
	}
}

func TestARegisteredURLIsShadowedWhateverItsFinalSlash(t *testing.T) {
	run(t, func(f *fixture) {
		f.register(store.Server{Name: "other", Resource: filesURL + "/"})
		f.sync()
		f.wantResources(filesURL)
	})
}

func TestSyncBuildsNothingWhileTheStoreIsUnchanged(t *testing.T) {
	run(t, func(f *fixture) {
		f.register(store.Server{Name: "wiki", Resource: wikiURL})
		f.sync()
		before := f.registry.All().Named("wiki")
		time.Sleep(time.Minute)
		f.sync()
		if f.registry.All().Named("wiki") != before {
			f.Error("the server was built again")
		}
	})
}

func TestAnotherProcessSeesAServerAfterRevisionMaxAge(t *testing.T) {
	run(t, func(f *fixture) {
		replica := openFixture(f.T, f.path)
		replica.sync()
		f.register(store.Server{Name: "wiki", Resource: wikiURL})
		replica.sync()
		replica.wantResources(filesURL)
		time.Sleep(store.RevisionMaxAge)
		replica.sync()
		replica.wantResources(filesURL, wikiURL)
	})
}

func TestSyncFailsWithTheStore(t *testing.T) {
	st, err := store.Open(t.Context(), filepath.Join(t.TempDir(), "usher.db"))
	if err != nil {
		t.Fatal(err)
	}
	_ = st.Close()
	if NewRegistry(st).Sync(t.Context()) == nil {
		t.Error("there is no error")
	}
}

func TestTheScopesOfARegisteredServerFollowItsMetadata(t *testing.T) {
	type names = []string
	for name, c := range map[string]struct{ listed, tools, defaults names }{
		"none":             {nil, nil, policy.DefaultScopes},
		"only umbrellas":   {names{policy.ReadTools}, nil, policy.DefaultScopes},
		"its own":          {names{"read", "write"}, names{"read", "write"}, names{"read", "write"}},
		"with all tools":   {names{"read", policy.AllTools}, names{"read"}, policy.DefaultScopes},
		"with an umbrella": {names{"read", policy.AllPrompts}, names{"read"}, names{"read", policy.AllPrompts}},
		"with reserved":    {names{"openid", "read", "mcp:other"}, names{"read"}, names{"read"}},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(f *fixture) {
				f.register(store.Server{Name: "wiki", Resource: wikiURL, Scopes: c.listed})
				f.sync()
				server := f.registry.All().Named("wiki")
				var tools names
				for _, tool := range server.Catalog.Tools() {
					tools = append(tools, tool.Name)
				}
				if !slices.Equal(tools, c.tools) {
					f.Errorf("the tools are %v, want %v", tools, c.tools)
				}
				if !slices.Equal(server.DefaultScopes, c.defaults) {
					f.Errorf("the default scopes are %v, want %v", server.DefaultScopes, c.defaults)
				}
			})
		})
	}
}

func TestARegisteredServerGuardsItselfAndChoosesItsTokenFormat(t *testing.T) {
	run(t, func(f *fixture) {
		f.register(store.Server{Name: "jwt", Resource: wikiURL})
		f.register(store.Server{Name: "opaque", Resource: wikiURL + "/2", Opaque: true})
		f.sync()
		for name, opaque := range map[string]bool{"jwt": false, "opaque": true} {
			if server := f.registry.All().Named(name); !server.SelfGuarded || server.Opaque != opaque {
				f.Errorf("%s is %+v", name, server)
			}
		}
	})
}

func TestWhichServersAClientMayUse(t *testing.T) {
	operators := func(resources ...string) *store.Client {
		return &store.Client{Source: store.SourceOperator, Resources: resources}
	}
	registered := &store.Client{Source: store.SourceRegistration, Resources: []string{filesURL}}
	document := &store.Client{Source: store.SourceDocument}
	open := &policy.Server{Resource: filesURL}
	withSlash := &policy.Server{Resource: filesURL + "/"}
	closed := &policy.Server{Resource: filesURL, ClosedToSelfRegistered: true}
	closedDefault := &policy.Server{Resource: filesURL, ClosedToSelfRegistered: true, Default: true}
	for name, c := range map[string]struct {
		client       *store.Client
		server       *policy.Server
		registration []string // registration.resources
		byDefault    bool
		want         bool
	}{
		"listed":                      {operators(filesURL), closed, nil, false, true},
		"listed without its slash":    {operators(filesURL), withSlash, nil, false, true},
		"not listed":                  {operators(wikiURL), open, nil, false, false},
		"not listed, by default":      {operators(wikiURL), closedDefault, nil, true, false},
		"an empty list":               {operators(), closedDefault, nil, false, false},
		"an empty list, by default":   {operators(), closedDefault, nil, true, true},
		"no longer the default":       {operators(), open, nil, true, false},
		"registered, open":            {registered, open, nil, false, true},
		"a document, open":            {document, open, nil, false, true},
		"registered, closed":          {registered, closedDefault, []string{}, false, false},
		"registered, by default":      {registered, closedDefault, []string{}, true, true},
		"registered, not the default": {registered, closed, []string{}, true, false},
		"registered, another is open": {registered, closedDefault, []string{"wiki"}, true, false},
	} {
		registry := NewRegistry(nil)
		registry.Configure(&config.Config{Registration: config.Registration{Resources: c.registration}}, nil)
		if got := registry.ClientMayUse(c.client, c.server, c.byDefault); got != c.want {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}
