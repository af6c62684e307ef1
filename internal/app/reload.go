package app

import (
	"strings"

	"github.com/usher-mcp/usher/internal/config"
)

// Reload puts the servers and rules of next in force. Other settings need a restart.
func (a *App) Reload(next *config.Config) error {
	next.URL, next.Listen = a.cfg.URL, a.cfg.Listen
	if err := next.CheckServe(); err != nil {
		return err
	}
	if err := a.gateway.Load(next); err != nil {
		return err
	}
	before := map[string]string{}
	for _, s := range a.cfg.Settings() {
		before[s.Key] = s.Value
	}
	for _, s := range next.Settings() {
		if section, _, _ := strings.Cut(s.Key, "."); section != "servers" && section != "gateway" && before[s.Key] != s.Value {
			a.log.Warn("this setting changes only at a restart", "setting", s.Key)
		}
	}
	a.log.Info("reloaded", "servers", len(next.Servers))
	return nil
}
