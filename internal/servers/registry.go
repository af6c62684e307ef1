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

// Registry is safe for concurrent use.
type Registry struct {
	store      *store.Store
	current    atomic.Pointer[snapshot]
	rebuilding sync.Mutex
}

// NewRegistry returns a Registry without servers. Call Configure next.
func NewRegistry(st *store.Store) *Registry {
	a := &Registry{store: st}
	a.current.Store(new(snapshot))
	return a
}

// Config returns the settings that are in force. A reload replaces the pointer.
func (a *Registry) Config() *config.Config { return a.current.Load().cfg }

// snapshot is the servers of one moment. It does not change.
type snapshot struct {
	cfg        *config.Config
	configured policy.Servers
	stored     []*store.Server
	revision   int64 // of stored
	all        policy.Servers
}

// All returns the servers for which tokens are issued: the configured ones, and the verified ones as of the last Sync.
func (a *Registry) All() policy.Servers { return a.current.Load().all }

// Configure puts the servers of cfg in force.
func (a *Registry) Configure(cfg *config.Config, servers policy.Servers) {
	a.rebuild(func(r *snapshot) { r.cfg, r.configured = cfg, servers })
}

// Sync catches up with the servers that are registered in the store.
func (a *Registry) Sync(ctx context.Context) error {
	revision, err := a.store.Revision(ctx)
	if err != nil || revision <= a.current.Load().revision {
		return err
	}
	stored, err := a.store.Servers(ctx)
	if err == nil {
		a.rebuild(func(r *snapshot) {
			if revision > r.revision {
				r.stored, r.revision = stored, revision
			}
		})
	}
	return err
}

func (a *Registry) rebuild(edit func(*snapshot)) {
	a.rebuilding.Lock()
	defer a.rebuilding.Unlock()
	r := *a.current.Load()
	edit(&r)
	r.all = slices.Clip(r.configured)
	for _, s := range r.stored {
		if !s.VerifiedAt.IsZero() && !r.shadows(s) {
			r.all = append(r.all, r.cfg.PolicyOf(s.Name, settingsOf(s)))
		}
	}
	a.current.Store(&r)
}

// shadows reports whether the settings have a server with s's name or URL. They come first, since they may have rules.
func (r *snapshot) shadows(s *store.Server) bool {
	for name, c := range r.cfg.Servers {
		if name == s.Name || strings.TrimSuffix(r.cfg.Resource(c), "/") == strings.TrimSuffix(s.Resource, "/") {
			return true
		}
	}
	return false
}

func settingsOf(s *store.Server) config.Server {
	c := config.Server{Resource: s.Resource, DefaultScopes: policy.DefaultScopes}
	if s.Opaque {
		c.TokenFormat = oauth.FormatOpaque
	}
	for _, name := range policy.Filter(s.Scopes, policy.IsPlainScope) {
		c.Tools = append(c.Tools, policy.Tool{Name: name})
	}
	// A server that knows nothing of the umbrella scopes gets its own.
	if len(c.Tools) > 0 && !slices.Contains(s.Scopes, policy.AllTools) {
		c.DefaultScopes = policy.Filter(s.Scopes, func(scope string) bool {
			return policy.IsPlainScope(scope) || slices.Contains(policy.UmbrellaScopes, scope)
		})
	}
	return c
}

// ClientMayUse reports whether client may have tokens for server. byDefault says that
// it named no resource, for which the default audience serves an empty list too.
func (a *Registry) ClientMayUse(client *store.Client, server *policy.Server, byDefault bool) bool {
	if byDefault = byDefault && server.Default; client.SelfRegistered() {
		return !server.ClosedToSelfRegistered || byDefault && len(a.current.Load().cfg.Registration.Resources) == 0
	}
	return slices.Contains(client.Resources, strings.TrimSuffix(server.Resource, "/")) || byDefault && len(client.Resources) == 0
}
