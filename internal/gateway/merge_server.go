package gateway

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/maypok86/otter/v2"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/servers"
)

// member is one server of one merge, under one configuration.
type member struct {
	merge  *server
	server *server
	names  *policy.Member

	mergeNeedsTools bool   // the merge's own rules or scopes look at the tools
	settings        string // differs with the settings that decide what the merge shows of it

	callers *otter.Cache[*resource.Caller, cachedCaller] // by the caller at the merge
}

func (s *server) isMerge() bool { return s.config.Merge != nil }

// membersFirst returns the servers' names, with those of merges last.
func membersFirst(cfg *config.Config) []string {
	var direct, merges []string
	for _, name := range cfg.ServerNames() {
		if cfg.Servers[name].IsMerge() {
			merges = append(merges, name)
		} else {
			direct = append(direct, name)
		}
	}
	return append(direct, merges...)
}

// publicMembersOf returns the names of the members whose tools anybody may learn of.
func publicMembersOf(cfg *config.Config, merge config.Server) (names []string) {
	for _, m := range merge.Merge {
		if !cfg.Servers[m.Server].Metadata.HideTools {
			names = append(names, m.Server)
		}
	}
	return names
}

// withLiveMembers returns a merge's policy with those of t's servers as its members, whose catalogs are kept fresh.
func (t *table) withLiveMembers(rules *policy.Server, old *table) *policy.Server {
	members := make([]*policy.Member, len(rules.Members))
	for i, m := range rules.Members {
		live := *m
		live.Server = t.servers[m.Server.Resource].protected.Server
		members[i] = &live
	}
	if before := old.servers[rules.Resource]; before != nil && before.isMerge() {
		rules.Catalog = before.protected.Server.Catalog // it knows for which tool each digest in a token stood
	}
	return rules.WithMembers(members)
}

// attachMergeBackend is attachBackend for a merge, which keeps its backend whatever becomes of its settings.
func (s *server) attachMergeBackend(before *server) error {
	if before != nil {
		s.backend = before.backend
		return nil
	}
	opened, err := s.openBackend(before, s.log.With("server", s.name))
	if err != nil {
		return err
	}
	s.backend = &managedBackend{Backend: opened, info: opened.Info()}
	return nil
}

// attachMembers gives a merge its members, and has it accept the headers and parameters that any of them takes.
func (t *table) attachMembers(merge *server) {
	rules := merge.protected.Server
	own := policy.Server{Rules: rules.Rules, NamedScopes: merge.config.Scopes}
	for _, names := range rules.Members {
		s := t.servers[names.Server.Resource]
		s.isMember = true
		m := &member{
			merge:           merge,
			server:          s,
			names:           names,
			mergeNeedsTools: own.DependsOnCatalog(),
			callers:         otter.Must(&otter.Options[*resource.Caller, cachedCaller]{MaximumSize: maxIdentities}),
		}
		m.settings = fmt.Sprint(own.Digest(), names.Server.Digest(), names.Prefix, names.Renamed, m.hidesUnscoped())
		merge.members = append(merge.members, m)
		merge.config.PassHeaders = slices.Concat(merge.config.PassHeaders, s.config.PassHeaders)
		merge.config.PassQuery = slices.Concat(merge.config.PassQuery, s.config.PassQuery)
	}
}

func (m *member) hidesUnscoped() bool {
	return m.merge.protected.HideUnscoped || m.server.protected.HideUnscoped
}

// memberAt returns the member of the merge s that has this resource, or nil.
func (s *server) memberAt(resourceURL string) *member {
	for _, m := range s.members {
		if m.server.resource == resourceURL {
			return m
		}
	}
	return nil
}

// memberOf returns the member that has what the merge s calls name, or nil, and its own name for that.
func (s *server) memberOf(kind policy.Kind, name string) (_ *member, own string) {
	names, own := s.protected.Server.MemberOf(kind, name)
	if names == nil {
		return nil, ""
	}
	return s.memberAt(names.Server.Resource), own
}

// memberIn returns s as a member of the merge with this resource, as both are now, or nil.
func (s *server) memberIn(mergeResource string) *member {
	merge := s.table.Load().servers[mergeResource]
	if merge == nil {
		return nil
	}
	return merge.memberAt(s.resource)
}

// mergeWith returns the merge as it is for a caller to whom m shows these tools.
func (m *member) mergeWith(tools *policy.Catalog) *resource.Protected {
	merge := m.merge.protected
	if m.server.users == nil {
		return merge
	}
	own := *m.names
	own.Server = own.Server.WithCatalog(tools)
	members := slices.Clone(merge.Server.Members)
	members[slices.Index(members, m.names)] = &own
	return merge.WithServer(merge.Server.WithMembers(members))
}

// serversBehind returns the servers with these resources, and in place of a merge its members.
func (t *table) serversBehind(resources []string) map[*server]struct{} {
	found := map[*server]struct{}{}
	for _, resourceURL := range resources {
		s := t.servers[resourceURL]
		if s == nil {
			continue
		}
		if !s.isMerge() {
			found[s] = struct{}{}
		}
		for _, m := range s.members {
			found[m.server] = struct{}{}
		}
	}
	return found
}

// awaitFirstOfMembers gives the listings that began at start-up a moment to end.
func (s *server) awaitFirstOfMembers(ctx context.Context) {
	var waits sync.WaitGroup
	for _, m := range s.members {
		tools := m.server.backend.tools
		if m.server.users == nil && !tools.hasAttempted.Load() {
			waits.Go(func() { tools.awaitFirst(ctx) })
		}
	}
	waits.Wait()
}

// healthOfMembers names each member that fails. Changed tools are left to the members, where they are accepted.
func (s *server) healthOfMembers() *servers.Health {
	health := &servers.Health{Rules: s.protected.Server}
	var failures []error
	for _, m := range s.members {
		own := m.server.health()
		if own.Checked.After(health.Checked) {
			health.Checked = own.Checked
		}
		if own.Err != nil {
			failures = append(failures, fmt.Errorf("its member %s: %w", m.server.name, own.Err))
		}
	}
	health.Err = errors.Join(failures...)
	return health
}
