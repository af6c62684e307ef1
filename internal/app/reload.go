package app

import (
	"context"
	"strings"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/store"
)

// Reload puts the servers and rules of next in force. Other settings need a restart.
func (a *App) Reload(next *config.Config) error {
	next.URL = a.cfg.URL
	next.Listen = a.cfg.Listen
	if err := next.CheckServe(); err != nil {
		return err
	}
	ignored := a.ignoredChanges(next)
	next.Registration.Mode = a.cfg.Registration.Mode // personal tokens go by the mode that is in force
	if err := a.loadServers(context.Background(), next); err != nil {
		return err
	}
	a.warnOfMistakes(next)
	a.warnOfRules(context.Background())
	for _, key := range ignored {
		a.log.Warn("this setting changes only at a restart", "setting", key)
	}
	a.log.Info("reloaded", "servers", len(next.Servers))
	return nil
}

// ignoredChanges returns the key of each setting of next that differs from the one at the start, and needs a restart.
func (a *App) ignoredChanges(next *config.Config) (keys []string) {
	atStart := map[string]string{}
	for _, setting := range a.cfg.Settings() {
		atStart[setting.Key] = setting.Value
	}
	for _, setting := range next.Settings() {
		if !isReloadable(setting.Key) && setting.Value != atStart[setting.Key] {
			keys = append(keys, setting.Key)
		}
	}
	return keys
}

func isReloadable(key string) bool {
	section, _, _ := strings.Cut(key, ".")
	return section == "servers" || section == "gateway" || section == "personal_tokens" ||
		key == "registration.resources" || key == "registration.loopback_only"
}

// loadServers puts the servers of cfg in force: in the sandboxes, the gateway and the registry.
func (a *App) loadServers(ctx context.Context, cfg *config.Config) error {
	loadGateway := func() error { return a.gateway.Load(cfg) }
	if err := a.sandboxes.Load(ctx, cfg, loadGateway); err != nil {
		return err
	}
	a.logSandboxWarnings()
	a.servers.Configure(cfg, a.gateway.Servers())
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
