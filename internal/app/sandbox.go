package app

import (
	"encoding/hex"
	"log/slog"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/sandbox"
)

func (a *App) newSandboxes(root keys.Secret, canLaunch bool) *sandbox.Manager {
	// The root secret is the one thing that a database keeps through rotations, backups and restores.
	name := root.For("name of the folder of homes")
	homes := &sandbox.Homes{Data: a.cfg.Data, Store: a.store, Database: hex.EncodeToString(name[:4]), Log: a.log}
	return &sandbox.Manager{Started: a.cfg, Homes: homes, CanLaunch: canLaunch}
}

// Sandboxes says what each server's command can reach.
func (a *App) Sandboxes() []sandbox.Report { return a.sandboxes.Reports() }

// logSandboxWarnings reaches those who see no banner: after a reload, and in a program that embeds Usher.
func (a *App) logSandboxWarnings() {
	for _, r := range a.Sandboxes() {
		for _, warning := range r.Warnings {
			a.log.Warn(warning, "server", r.Server)
		}
		if r.Danger != "" {
			a.log.Error(r.Danger, "server", r.Server)
		}
	}
}

func homeRemover(cfg *config.Config, log *slog.Logger) func(subject string) {
	return func(subject string) {
		if err := sandbox.RemoveHomes(cfg.Data, subject); err != nil {
			log.Warn("cannot delete a deleted account's homes; usher serve will keep trying", "error", err.Error())
		}
	}
}
