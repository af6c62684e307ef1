package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/usher-mcp/usher/internal/app"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/safefile"
)

// copied is the JSON of backup and restore.
type copied struct {
	File string `json:"file"`
	store.Contents
}

// copying makes cmd run op on a file, without opening the database, which would create or migrate it.
func copying(cmd *cobra.Command, op func(ctx context.Context, cfg *config.Config, file string) (report, error)) *cobra.Command {
	var o config.Overrides
	storeFlags(cmd, &o)
	cmd.Args = between(1, 1)
	return reporting(cmd, func(args []string) (report, error) {
		if args[0] == "" {
			return report{}, errors.New("FILE is empty; give a path, or - for a pipe")
		}
		cfg, err := config.Load(o)
		if err != nil {
			return report{}, err
		}
		// The first signal lets op remove its temporary files; a second ends the process.
		ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
		defer stop()
		context.AfterFunc(ctx, stop)
		return op(ctx, cfg, args[0])
	})
}

func backupCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "backup FILE", Short: "Write the database to a new FILE, or - for standard output; the master key is left out"}
	return copying(cmd, func(ctx context.Context, cfg *config.Config, file string) (r report, err error) {
		made := copied{File: file}
		fill := func(w io.Writer) (err error) {
			made.Contents, err = app.Backup(ctx, cfg, newLog(cmd), w)
			return err
		}
		if file == "-" {
			if term.IsTerminal(int(os.Stdout.Fd())) {
				return r, errors.New("a backup is not text; give a FILE, or redirect standard output")
			}
			err = fill(cmd.OutOrStdout())
			cmd.SetOut(cmd.ErrOrStderr()) // for the report
		} else if _, absent := os.Lstat(file); absent == nil {
			return r, fmt.Errorf("%s exists, and a backup never overwrites; choose another name", file)
		} else if err = safefile.Stream(file, fill); err != nil {
			err = fmt.Errorf("did not write %s: %w", file, err)
		}
		key := either(cfg.MasterKey == nil && !store.IsPostgres(cfg.Database), filepath.Join(cfg.Data, "master.key"), "USHER_MASTER_KEY")
		return sentence(made, "backed up %d rows. A restore also needs the master key, which is not in the backup: keep a copy of %s", made.Rows, key), err
	})
}

func restoreCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "restore FILE", Short: "Fill a new database from a backup in FILE, or - for standard input"}
	return copying(cmd, func(ctx context.Context, cfg *config.Config, file string) (report, error) {
		in := cmd.InOrStdin()
		if file != "-" {
			f, err := os.Open(file)
			if err != nil {
				return report{}, fmt.Errorf("cannot read the backup: %w", err)
			}
			defer func() { _ = f.Close() }()
			in = f
		}
		found, err := app.Restore(ctx, cfg, newLog(cmd), in)
		return sentence(copied{file, found}, "restored %d rows, as they were at %s", found.Rows, when(found.MadeAt)), err
	})
}
