package app

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/usher-mcp/usher/internal/admin/rulecheck"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

const (
	// watchToolsEvery is how soon a change of the tools is noticed.
	watchToolsEvery = time.Second
	// recheckRulesEvery is how soon a change of the users is. It is long, because each check reads them all.
	recheckRulesEvery = 10 * time.Minute
	// restFactor is how many times as long as a check has taken the next one waits, unless a reload asks for it.
	// Users can have the tools listed each second, and a backend's list may differ each time.
	restFactor = 10
)

// ruleLog remembers which warnings about the rules have been logged, and what they were based on.
type ruleLog struct {
	mu        sync.Mutex
	cfg       *config.Config
	listings  map[string]listing // by the server's name
	dueAt     time.Time          // of the next check
	restUntil time.Time
	logged    map[string]bool // by rulecheck.Problem
}

// listing tells one list of a server's tools from another.
type listing struct {
	first  *policy.Tool // while it stays, the list is the same one, and needs no new digest
	digest [sha256.Size]byte
}

// watchRules logs the warnings about the rules, and then each new one, until ctx ends.
func (a *App) watchRules(ctx context.Context) {
	a.warnOfRules(ctx)
	a.background.Go(func() {
		ticker := time.NewTicker(watchToolsEvery)
		defer ticker.Stop()
		for {
			select {
			case <-ctx.Done():
				return
			case <-ticker.C:
				a.warnOfRules(ctx)
			}
		}
	})
}

// warnOfRules logs the warnings that did not hold at the last check, and after a reload all of them.
// It does nothing while the settings and the tools are the same, until recheckRulesEvery has passed.
func (a *App) warnOfRules(ctx context.Context) {
	l := &a.ruleLog
	l.mu.Lock()
	defer l.mu.Unlock()
	cfg := a.servers.Config()
	if cfg != l.cfg {
		l.cfg = cfg
		l.listings = map[string]listing{}
		l.dueAt = time.Time{}
		l.restUntil = time.Time{}
		l.logged = nil
	}
	inForce := a.serversWithRules(cfg)
	if l.noteListings(inForce.AndMembers()) {
		l.dueAt = l.restUntil
	}
	start := time.Now()
	if start.Before(l.dueAt) {
		return
	}

	people, err := rulecheck.ReadPeople(ctx, a.store, cfg, inForce...)
	if err != nil && ctx.Err() == nil {
		a.log.Warn("cannot compare the rules with the users", "error", err.Error())
	}
	holding := map[string]bool{}
	for _, server := range inForce {
		for _, w := range rulecheck.Check(cfg, server, people) {
			problem := rulecheck.Problem(w)
			if !l.logged[problem] {
				a.log.Warn(w.Message, "setting", w.Setting)
			}
			holding[problem] = true
		}
	}
	l.logged = holding
	l.dueAt = start.Add(recheckRulesEvery)
	l.restUntil = time.Now().Add(restFactor * time.Since(start))
}

// serversWithRules returns those of cfg's servers that have something to check, with the tools that are known.
// The caller holds a.ruleLog.mu.
func (a *App) serversWithRules(cfg *config.Config) (found policy.Servers) {
	for _, name := range cfg.ServerNames() {
		if rulecheck.HasRules(cfg.Servers[name]) {
			found = append(found, a.withListedTools(cfg.Policy(name)))
		}
	}
	return found
}

// withListedTools returns the gateway's version of a server, or of each member of a merge, once its backend has
// answered. Until then the gateway has the stored tools, which may be older than the rules.
func (a *App) withListedTools(server *policy.Server) *policy.Server {
	if server.IsMerge() {
		for _, m := range server.Members {
			m.Server = a.withListedTools(m.Server)
		}
		return server
	}
	health := a.gateway.Health(server.Resource)
	_, hasAnswered := a.ruleLog.listings[server.Name]
	if health != nil && (hasAnswered || (!health.Checked.IsZero() && health.Err == nil)) {
		return health.Rules
	}
	return server
}

// noteListings records the tools of these servers, and returns whether they differ from those recorded before.
func (l *ruleLog) noteListings(servers []*policy.Server) (changed bool) {
	for _, server := range servers {
		if server.IsMerge() { // its tools are its members'
			continue
		}
		tools := server.Catalog.Tools()
		before := l.listings[server.Name]
		if len(tools) == 0 || &tools[0] == before.first {
			continue
		}
		hash := sha256.New()
		for _, tool := range tools {
			fmt.Fprintf(hash, "%q %t %s\n", tool.Name, tool.ReadOnly, server.Catalog.Definition(tool.Name))
		}
		now := listing{first: &tools[0], digest: [sha256.Size]byte(hash.Sum(nil))}
		l.listings[server.Name] = now
		changed = changed || now.digest != before.digest
	}
	return changed
}

// CheckRules returns the warnings about cfg's rules, from outside a running Usher. It uses the stored users and tools
// if there is a database, which it neither creates nor changes. An error says what it had to do without.
func CheckRules(ctx context.Context, cfg *config.Config) (warnings []config.Warning, err error) {
	var checked []*policy.Server
	for _, name := range cfg.ServerNames() {
		if rulecheck.HasRules(cfg.Servers[name]) {
			checked = append(checked, cfg.Policy(name))
		}
	}
	if len(checked) == 0 {
		return nil, nil
	}
	people, err := readStoredFacts(ctx, cfg, checked)
	if errors.Is(err, store.ErrNoDatabase) {
		err = nil
	}
	for _, server := range checked {
		warnings = append(warnings, rulecheck.Check(cfg, server, people)...)
	}
	return warnings, err
}

// readStoredFacts gives the servers their stored tools, and returns the people. It may return those with an error.
func readStoredFacts(ctx context.Context, cfg *config.Config, servers []*policy.Server) (*rulecheck.People, error) {
	ctx, cancel := context.WithTimeout(ctx, 30*time.Second)
	defer cancel()
	st, err := store.OpenReadOnly(ctx, dsnOf(cfg))
	if err != nil {
		return nil, err
	}
	defer func() { _ = st.Close() }()
	people, err := rulecheck.ReadPeople(ctx, st, cfg, servers...)
	if err != nil {
		return nil, err
	}
	deployment, err := st.Deployment(ctx)
	if errors.Is(err, store.ErrNotFound) { // Usher has never run, and so has listed nothing
		return people, nil
	}
	if err != nil {
		return people, err
	}
	for _, server := range servers {
		if err := loadStoredTools(ctx, st, deployment, server); err != nil {
			return people, err
		}
	}
	return people, nil
}
