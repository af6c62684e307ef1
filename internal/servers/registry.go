// Package servers knows the MCP servers for which Usher issues tokens: those in the settings, and those that were
// registered in the store. Call NewRegistry.
package servers

import (
	"context"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

// Registry joins the configured servers with the registered ones. It is safe for concurrent use.
//
// It keeps no store.Snapshot, because its readers never ask the store: they get
// what the last Configure or Sync has built, and those two share one value.
type Registry struct {
	// SyncTools, if it is set, is called by Sync. It catches the configured servers' catalogs up with the store.
	SyncTools func(context.Context) error

	store      *store.Store
	current    atomic.Pointer[snapshot]
	rebuilding sync.Mutex // keeps Configure and Sync from losing each other's change
}

// snapshot is the servers of one moment. It does not change.
type snapshot struct {
	cfg        *config.Config
	configured policy.Servers
	stored     []*store.Server
	revision   int64          // the store's, from just before stored was read
	all        policy.Servers // the configured servers, and then the stored ones that count
}

// NewRegistry returns a Registry without servers. Call Configure next.
func NewRegistry(st *store.Store) *Registry {
	r := &Registry{store: st}
	r.current.Store(new(snapshot))
	return r
}

// Config returns the settings that are in force. A reload replaces the pointer, so call it at each use.
func (r *Registry) Config() *config.Config { return r.current.Load().cfg }

// All returns the servers for which tokens are issued: the configured ones, and the verified ones as of the last Sync.
func (r *Registry) All() policy.Servers { return r.current.Load().all }

// Configure puts the servers of cfg in force.
func (r *Registry) Configure(cfg *config.Config, servers policy.Servers) {
	r.rebuild(func(next *snapshot) {
		next.cfg = cfg
		next.configured = servers
	})
}

// Sync catches up with the servers that are registered in the store.
func (r *Registry) Sync(ctx context.Context) error {
	if r.SyncTools != nil {
		if err := r.SyncTools(ctx); err != nil {
			return err
		}
	}
	revision, err := r.store.Revision(ctx)
	if err != nil {
		return err
	}
	if revision <= r.current.Load().revision {
		return nil
	}
	stored, err := r.store.Servers(ctx)
	if err != nil {
		return err
	}
	r.rebuild(func(next *snapshot) {
		// A concurrent Sync may have read a later revision. Readers do not check, so the list must never go back.
		if revision > next.revision {
			next.stored = stored
			next.revision = revision
		}
	})
	return nil
}

// rebuild replaces the snapshot with a copy that edit has changed.
func (r *Registry) rebuild(edit func(*snapshot)) {
	r.rebuilding.Lock()
	defer r.rebuilding.Unlock()
	next := *r.current.Load()
	edit(&next)
	next.all = slices.Clip(next.configured) // so that append copies it
	for _, server := range next.stored {
		verified := !server.VerifiedAt.IsZero()
		if verified && !isShadowed(server, next.cfg) {
			next.all = append(next.all, next.cfg.PolicyOf(server.Name, settingsOf(server)))
		}
	}
	r.current.Store(&next)
}

// isShadowed reports whether cfg has a server with the name or the URL of a registered one.
// The configured server takes precedence, since it may have rules.
func isShadowed(server *store.Server, cfg *config.Config) bool {
	for name, configured := range cfg.Servers {
		sameURL := strings.TrimSuffix(cfg.Resource(configured), "/") == strings.TrimSuffix(server.Resource, "/")
		if name == server.Name || sameURL {
			return true
		}
	}
	return false
}

// settingsOf returns the settings that a registered server would have in the file.
// Each plain scope that its metadata listed counts as a tool.
func settingsOf(server *store.Server) config.Server {
	settings := config.Server{Resource: server.Resource, DefaultScopes: policy.DefaultScopes}
	if server.Opaque {
		settings.TokenFormat = oauth.FormatOpaque
	}
	for _, name := range policy.Filter(server.Scopes, policy.IsPlainScope) {
		settings.Tools = append(settings.Tools, policy.Tool{Name: name})
	}
	// A server that has scopes of its own and does not know the umbrella for all tools gets those that it listed.
	if len(settings.Tools) > 0 && !slices.Contains(server.Scopes, policy.AllTools) {
		settings.DefaultScopes = policy.Filter(server.Scopes, func(scope string) bool {
			return policy.IsPlainScope(scope) || slices.Contains(policy.UmbrellaScopes, scope)
		})
	}
	return settings
}

// ClientMayUse reports whether client may have tokens for server. byDefault says that the client named no
// resource. It may then use the default server even if the list of the resources that it may use is empty.
func (r *Registry) ClientMayUse(client *store.Client, server *policy.Server, byDefault bool) bool {
	asDefault := byDefault && server.Default
	if !client.SelfRegistered() {
		return client.Lists(server.Resource) || (asDefault && len(client.Resources) == 0)
	}
	// Self-registered clients share one list, registration.resources. A list of the client's own only narrows that.
	if len(client.Resources) > 0 && !client.Lists(server.Resource) {
		return false
	}
	return !server.ClosedToSelfRegistered || (asDefault && len(r.Config().Registration.Resources) == 0)
}
