package app

import (
	"encoding/hex"
	"log/slog"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/sandbox"
)

func (a *App) newSandboxes(canLaunch bool) *sandbox.Manager {
	// Each database has its own folder of homes. The folder's name is derived from the root secret, because that is
	// the one thing that a database keeps through rotations, backups and restores.
	name := a.root.For("name of the folder of homes")
	homes := &sandbox.Homes{Data: a.cfg.Data, Store: a.store, Database: hex.EncodeToString(name[:4]), Log: a.log}
	return &sandbox.Manager{Started: a.cfg, Homes: homes, CanLaunch: canLaunch}
}

// Sandboxes says what each server's command can reach.
func (a *App) Sandboxes() []sandbox.Report { return a.sandboxes.Reports() }

// logSandboxWarnings is for operators who see no start-up banner: after a reload, and in a program that embeds Usher.
func (a *App) logSandboxWarnings() {
	for _, report := range a.Sandboxes() {
		for _, warning := range report.Warnings {
			a.log.Warn(warning, "server", report.Server)
		}
		if report.Danger != "" {
			a.log.Error(report.Danger, "server", report.Server)
		}
	}
}

// homeRemover returns the function that deletes the sandbox homes of a deleted user or machine client.
func homeRemover(cfg *config.Config, log *slog.Logger) func(subject string) {
	return func(subject string) {
		if err := sandbox.RemoveHomes(cfg.Data, subject); err != nil {
			log.Warn("cannot delete a deleted account's homes; usher serve will keep trying", "error", err.Error())
		}
	}
}
