package app

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"time"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/auditlog"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/keys"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/safehttp"
)

// choreEvery is short because a sweep also erases the successors of refresh tokens.
const choreEvery = 5 * time.Second

func dsnOf(cfg *config.Config) string {
	return cmp.Or(cfg.Database, filepath.Join(cfg.Data, "usher.db"))
}

func makeDataFolder(cfg *config.Config) error {
	if !store.IsPostgres(cfg.Database) {
		if err := os.MkdirAll(cfg.Data, 0o700); err != nil {
			return fmt.Errorf("cannot create the data folder (%w); choose another with --data", err)
		}
	}
	return nil
}

func openStore(ctx context.Context, cfg *config.Config) (*store.Store, error) {
	if err := makeDataFolder(cfg); err != nil {
		return nil, err
	}
	return store.Open(ctx, dsnOf(cfg))
}

func masterOf(cfg *config.Config) keys.Master {
	return keys.Master{Key: cfg.MasterKey, File: filepath.Join(cfg.Data, "master.key")}
}

func openRoot(ctx context.Context, cfg *config.Config, st *store.Store) (keys.Secret, error) {
	if store.IsPostgres(cfg.Database) && cfg.MasterKey == nil {
		return keys.Secret{}, errors.New("PostgreSQL needs USHER_MASTER_KEY, the same on every replica; make one with: openssl rand -base64 32")
	}
	return keys.OpenRoot(ctx, st, masterOf(cfg))
}

// Operate opens the data for an operator's command. Close the result.
func Operate(ctx context.Context, cfg *config.Config, log *slog.Logger) (*operator.Service, error) {
	outbound, err := safehttp.New(safehttp.Options{AllowPrivate: cfg.Network.AllowPrivate, CAFile: cfg.Network.CAFile})
	if err != nil {
		return nil, err
	}
	st, err := openStore(ctx, cfg)
	if err != nil {
		return nil, err
	}
	t := auditlog.Start(auditlog.Options{Store: st, Log: log})
	s := newOperator(cfg, st, outbound, t.Record, log)
	s.Flush = t.Close
	return s, nil
}

func newOperator(
	cfg *config.Config, st *store.Store, outbound *safehttp.Guard, sink audit.Sink, log *slog.Logger,
) *operator.Service {
	return &operator.Service{
		Store: st, Redirects: cfg.RedirectRules(), Audit: sink, RemoveHomes: homeRemover(cfg, log),
		Configured: deploymentOf(cfg), Outbound: outbound, LookupTXT: net.DefaultResolver.LookupTXT,
	}
}

// repeat runs chore until ctx ends, and logs the first of each run of failures.
func (a *App) repeat(ctx context.Context, what string, chore func(context.Context) error) {
	tick := time.NewTicker(choreEvery)
	defer tick.Stop()
	for failing := false; ; {
		select {
		case <-ctx.Done():
			return
		case <-tick.C:
		}
		err := chore(ctx)
		if err != nil && !failing && ctx.Err() == nil {
			a.log.Error("cannot "+what+"; will keep trying", "error", err.Error())
		}
		failing = err != nil
	}
}
