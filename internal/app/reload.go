package app

import (
	"context"
	"fmt"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/store"
)

// Config returns the settings in force. A reload replaces the pointer.
func (a *App) Config() *config.Config { return a.servers.Config() }

// Reconfigure puts the reloadable settings of next in force. It logs and returns what has changed, and what needs
// a restart. After an error nothing has changed. It is safe for concurrent use.
func (a *App) Reconfigure(ctx context.Context, next *config.Config) (config.Changes, error) {
	a.reloading.Lock()
	defer a.reloading.Unlock()
	ctx = context.WithoutCancel(ctx) // so that it never stops halfway
	a.secrets.Add(next)
	cfg, changes, err := a.Config().Reloaded(next)
	if err != nil {
		return config.Changes{}, err
	}
	written := *next
	written.URL = cfg.URL // the sandboxes find each server by the URL at which it is served
	if err := a.load(ctx, cfg, &written); err != nil {
		return config.Changes{}, next.Secrets().HideInError(err)
	}
	a.warnOfMistakes(cfg)
	a.warnOfRules(ctx)
	a.logChanges(cfg, changes)
	return changes, nil
}

func (a *App) logChanges(cfg *config.Config, changes config.Changes) {
	for _, change := range changes.NeedRestart {
		a.log.Warn("this setting changes only at a restart", "setting", change.Key)
	}
	changed := []string{}
	for _, change := range changes.Applied {
		changed = append(changed, change.Key)
	}
	a.log.Info("reloaded", "servers", len(cfg.Servers), "changed", changed)
}

// load puts the reloadable settings of cfg in force, at the start and at each reload. After an error none is.
// written is cfg as the file has it. The sandboxes go by that, so that they also hide what a restart will put in use.
func (a *App) load(ctx context.Context, cfg, written *config.Config) error {
	applyProviders, err := a.accounts.Prepare(ctx, cfg)
	if err != nil {
		return err
	}
	applyTokenTTL, err := a.keys.PrepareTokenTTL(ctx, longestTokenTTL(cfg))
	if err != nil {
		return fmt.Errorf("recording tokens.access_ttl in the signing keys: %w", err)
	}
	loadGateway := func() error { return a.gateway.Load(cfg) }
	if err := a.sandboxes.Load(ctx, written, loadGateway); err != nil {
		return err
	}

	// Nothing fails from here on.
	applyProviders()
	applyTokenTTL()
	a.issuers.SetProviders(cfg.Providers)
	a.setRateLimits(cfg.RateLimits)
	// This comes last, because it makes the cached grants stale. They must be checked again by the new providers.
	a.servers.Configure(cfg, a.gateway.Servers())

	a.logSandboxWarnings()
	a.gateway.CheckThirdParties()
	deployment := deploymentOf(cfg)
	if err := a.store.SetDeployment(ctx, deployment); err != nil {
		a.log.Warn("cannot record the servers for usher server list", "error", err.Error())
	}
	if err := a.store.BindPersonalTokens(ctx, deployment.Servers); err != nil {
		a.log.Warn("cannot give new personal tokens their servers' URLs", "error", err.Error())
	}
	return nil
}

// deploymentOf returns what an operator's commands need to know of the settings: the issuer and the servers' URLs.
func deploymentOf(cfg *config.Config) store.Deployment {
	deployment := store.Deployment{Issuer: cfg.URL, Servers: map[string]string{}, Rules: map[string]string{}}
	deployment.UserAuth = map[string]string{}
	deployment.Members = map[string][]string{}
	for name, server := range cfg.Servers {
		deployment.Servers[name] = cfg.Resource(server)
		deployment.Rules[name] = cfg.Policy(name).Digest()
		if server.UserAuth.IsSet() {
			deployment.UserAuth[name] = string(server.UserAuth.Kind)
		}
		if server.IsMerge() {
			deployment.Members[name] = server.Merge.Servers()
		}
	}
	return deployment
}
