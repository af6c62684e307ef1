package app

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/auditlog"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/store/dsn"
)

// Backup writes everything but the master key to w.
func Backup(ctx context.Context, cfg *config.Config, log *slog.Logger, w io.Writer) (store.Contents, error) {
	contents, err := store.Backup(ctx, dsnOf(cfg), w)
	if err != nil {
		return contents, explainMissing(err)
	}
	event := audit.Event{Type: audit.DataCopied, Detail: fmt.Sprintf("backup of %d rows", contents.Rows)}
	if contents.IsCurrent() {
		recordOneEvent(ctx, cfg, log, event)
	} else {
		// The event is only logged. Storing it would migrate a database that an older version is serving.
		audit.Log(log).Record(ctx, event)
	}
	return contents, nil
}

// MasterKeyOpens reports whether this process has a master key, and the database is not sealed with another.
func MasterKeyOpens(ctx context.Context, cfg *config.Config) bool {
	master := masterOf(cfg)
	if _, err := os.Stat(master.File); err != nil && master.Key == nil {
		return false
	}
	st, err := store.OpenReadOnly(ctx, dsnOf(cfg))
	if err != nil {
		return false
	}
	defer func() { _ = st.Close() }()
	return master.Check(ctx, st) == nil
}

// Restore fills an unused database from a backup, if the master key opens it.
func Restore(ctx context.Context, cfg *config.Config, log *slog.Logger, r io.Reader) (store.Contents, error) {
	approve := func(staged *store.Store) error {
		if lacksSharedMasterKey(cfg) {
			return errors.New("PostgreSQL needs USHER_MASTER_KEY: " +
				"set it to the key of the installation that made the backup, " +
				"or USHER_MASTER_KEY_FILE to its master.key")
		}
		if err := masterOf(cfg).Check(ctx, staged); err != nil {
			return fmt.Errorf("a backup needs the master key that was in force when it was made: %w", err)
		}
		return makeFolderForDatabase(cfg)
	}
	scratch, err := makeScratchFolder(cfg)
	if err != nil {
		return store.Contents{}, err
	}
	defer func() { _ = os.RemoveAll(scratch) }()
	contents, err := store.Restore(ctx, dsnOf(cfg), r, scratch, approve)
	if err != nil {
		return contents, err
	}
	detail := fmt.Sprintf("restore of %d rows from %s", contents.Rows, contents.MadeAt.Format(time.RFC3339))
	recordOneEvent(ctx, cfg, log, audit.Event{Type: audit.DataCopied, Detail: detail})
	return contents, nil
}

// makeScratchFolder makes a folder in which to unpack a backup. A container often has no temporary folder, or one that
// is read-only. Unless TMPDIR has chosen the place, the folder is then made where the data is, or is going to be.
func makeScratchFolder(cfg *config.Config) (string, error) {
	const pattern = "usher-restore-"
	folder, tempErr := os.MkdirTemp("", pattern)
	if tempErr == nil {
		return folder, nil
	}
	places := []string{cfg.Data, filepath.Dir(filepath.Clean(cfg.Data))}
	if dsn.IsFile(cfg.Database) {
		places = append(places, filepath.Dir(cfg.Database))
	}
	if os.Getenv("TMPDIR") != "" {
		places = nil
	}
	for _, place := range places {
		folder, err := os.MkdirTemp(place, pattern)
		if err == nil {
			return filepath.Abs(folder)
		}
	}
	return "", fmt.Errorf("cannot make a temporary folder (%w); name a place with TMPDIR", tempErr)
}

// recordOneEvent logs an event, and opens the store to keep it there too. It returns no error, because what the event
// tells of has happened either way.
func recordOneEvent(ctx context.Context, cfg *config.Config, log *slog.Logger, event audit.Event) {
	st, err := store.Open(ctx, dsnOf(cfg))
	if err != nil {
		audit.Log(log).Record(ctx, event)
		log.Warn("cannot store the audit event", "error", err.Error())
		return
	}
	defer func() { _ = st.Close() }()
	auditLog := auditlog.Start(auditlog.Options{Store: st, Log: log})
	defer auditLog.Close()
	audit.Sink(auditLog.Record).Record(ctx, event)
}
