package app

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/auditlog"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/store"
)

// Backup writes everything but the master key to w.
func Backup(ctx context.Context, cfg *config.Config, log *slog.Logger, w io.Writer) (store.Contents, error) {
	made, err := store.Backup(ctx, dsnOf(cfg), w)
	if err != nil {
		return made, err
	}
	e := audit.Event{Type: audit.DataCopied, Detail: fmt.Sprintf("backup of %d rows", made.Rows)}
	if made.IsCurrent() {
		record(ctx, cfg, log, e)
	} else {
		audit.Log(log).Record(ctx, e) // storing it would migrate a database that an older version is serving
	}
	return made, nil
}

// Restore fills an unused database from a backup, if the master key opens it.
func Restore(ctx context.Context, cfg *config.Config, log *slog.Logger, r io.Reader) (store.Contents, error) {
	found, err := store.Restore(ctx, dsnOf(cfg), r, func(staged *store.Store) error {
		if store.IsPostgres(cfg.Database) && cfg.MasterKey == nil {
			return errors.New("PostgreSQL needs USHER_MASTER_KEY: set it to the key of the installation that made the backup, or USHER_MASTER_KEY_FILE to its master.key")
		}
		if err := masterOf(cfg).Check(ctx, staged); err != nil {
			return fmt.Errorf("a backup needs the master key that was in force when it was made: %w", err)
		}
		return makeDataFolder(cfg)
	})
	if err == nil {
		record(ctx, cfg, log, audit.Event{Type: audit.DataCopied, Detail: fmt.Sprintf("restore of %d rows from %s", found.Rows, found.MadeAt.Format(time.RFC3339))})
	}
	return found, err
}

// record logs e, and stores it if it can. What e tells of has happened either way.
func record(ctx context.Context, cfg *config.Config, log *slog.Logger, e audit.Event) {
	st, err := store.Open(ctx, dsnOf(cfg))
	if err != nil {
		audit.Log(log).Record(ctx, e)
		log.Warn("cannot store the audit event", "error", err.Error())
		return
	}
	defer func() { _ = st.Close() }()
	t := auditlog.Start(auditlog.Options{Store: st, Log: log})
	defer t.Close()
	audit.Sink(t.Record).Record(ctx, e)
}
