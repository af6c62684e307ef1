package app

import (
	"context"
	"strings"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/store"
)

// Reload puts the servers and rules of next in force. Other settings need a restart.
func (a *App) Reload(next *config.Config) error {
	next.URL, next.Listen = a.cfg.URL, a.cfg.Listen
	if err := next.CheckServe(); err != nil {
		return err
	}
	if err := a.load(context.Background(), next); err != nil {
		return err
	}
	before := map[string]string{}
	for _, s := range a.cfg.Settings() {
		before[s.Key] = s.Value
	}
	for _, s := range next.Settings() {
		if section, _, _ := strings.Cut(s.Key, "."); section != "servers" && section != "gateway" && s.Key != "registration.resources" && before[s.Key] != s.Value {
			a.log.Warn("this setting changes only at a restart", "setting", s.Key)
		}
	}
	a.log.Info("reloaded", "servers", len(next.Servers))
	return nil
}

func (a *App) load(ctx context.Context, cfg *config.Config) error {
	if err := a.sandboxes.Load(ctx, cfg, func() error { return a.gateway.Load(cfg) }); err != nil {
		return err
	}
	a.logSandboxWarnings()
	a.servers.Configure(cfg, a.gateway.Servers())
	if err := a.store.SetDeployment(ctx, deploymentOf(cfg)); err != nil {
		a.log.Warn("cannot record the servers for usher server list", "error", err.Error())
	}
	return nil
}

func deploymentOf(cfg *config.Config) store.Deployment {
	d := store.Deployment{Issuer: cfg.URL, Servers: map[string]string{}}
	for name, s := range cfg.Servers {
		d.Servers[name] = cfg.Resource(s)
	}
	return d
}
