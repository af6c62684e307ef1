package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/usher-mcp/usher/internal/app"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/safefile"
)

// backupResult is the JSON of backup and restore.
type backupResult struct {
	File string `json:"file"`
	store.Contents
}

// backupOperation is the work of backup or restore. file is a path, or - for a pipe.
type backupOperation func(ctx context.Context, cfg *config.Config, file string) (report, error)

// withBackupFile makes cmd run op on the file that its argument names. Unlike
// withOperator, it does not open the database, since that would create or migrate it.
func withBackupFile(cmd *cobra.Command, op backupOperation) *cobra.Command {
	var o config.Overrides
	storeFlags(cmd, &o)
	cmd.Args = argCount(1, 1)
	return withReport(cmd, func(args []string) (report, error) {
		if args[0] == "" {
			return report{}, errors.New("FILE is empty; give a path, or - for a pipe")
		}
		cfg, err := loadForOperator(cmd, o)
		if err != nil {
			return report{}, err
		}
		ctx, stop := interruptible(cmd) // so that op can remove its temporary files
		defer stop()
		return op(ctx, cfg, args[0])
	})
}

func backupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "backup FILE",
		Short: "Write the database to a new FILE, or - for standard output; the master key is left out",
	}
	return withBackupFile(cmd, func(ctx context.Context, cfg *config.Config, file string) (report, error) {
		result := backupResult{File: file}
		write := func(w io.Writer) (err error) {
			ctx, stop := showProgress(ctx, cmd, nil)
			defer stop()
			result.Contents, err = app.Backup(ctx, cfg, newLog(cmd), w)
			return err
		}
		var err error
		if file == "-" {
			err = backUpToStdout(cmd, write)
		} else {
			err = backUpToFile(file, write)
		}
		if err != nil {
			return report{}, err
		}
		return sentence(result, "backed up %d rows. A restore also needs the master key, "+
			"which is not in the backup: keep a copy of %s", result.Rows, masterKeyPlace(ctx, cfg)), nil
	})
}

// backUpToStdout gives standard output to write, and sends the report that follows to standard error.
func backUpToStdout(cmd *cobra.Command, write func(io.Writer) error) error {
	if isTerminal(cmd.OutOrStdout()) {
		return errors.New("a backup is not text; give a FILE, or redirect standard output")
	}
	err := write(cmd.OutOrStdout())
	cmd.SetOut(cmd.ErrOrStderr())
	return err
}

func backUpToFile(file string, write func(io.Writer) error) error {
	if _, err := os.Lstat(file); err == nil {
		return fmt.Errorf("%s exists, and a backup never overwrites; choose another name", file)
	}
	if err := safefile.Stream(file, write); err != nil {
		return fmt.Errorf("did not write %s: %w", file, err)
	}
	return nil
}

// masterKeyPlace names the file or the environment variable that holds the master key, if that key opens the
// database. The server may have been given its key in a way that this command knows nothing of.
func masterKeyPlace(ctx context.Context, cfg *config.Config) string {
	keyFile := os.Getenv("USHER_MASTER_KEY_FILE")
	switch {
	case cfg.HasMasterKeyVariable() && cfg.MasterKey == nil:
		return "USHER_MASTER_KEY as the server has it; this command could not read it"
	case !app.MasterKeyOpens(ctx, cfg):
		return "the key that the server is started with, such as its USHER_MASTER_KEY; this command does not have it"
	case cfg.MasterKey == nil:
		return filepath.Join(cfg.Data, "master.key")
	case keyFile != "":
		return keyFile + ", which USHER_MASTER_KEY_FILE names"
	}
	return "USHER_MASTER_KEY"
}

func restoreCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "restore FILE",
		Short: "Fill a new database from a backup in FILE, or - for standard input",
	}
	return withBackupFile(cmd, func(ctx context.Context, cfg *config.Config, file string) (report, error) {
		in := cmd.InOrStdin()
		var f *os.File
		if file != "-" {
			var err error
			f, err = os.Open(file)
			if err != nil {
				return report{}, fmt.Errorf("cannot read the backup: %w", err)
			}
			defer func() { _ = f.Close() }()
			in = f
		}
		ctx, stop := showProgress(ctx, cmd, f)
		defer stop()
		contents, err := app.Restore(ctx, cfg, newLog(cmd), in)
		if err != nil {
			return report{}, err
		}
		result := backupResult{File: file, Contents: contents}
		return sentence(result, "restored %d rows, as they were at %s, into the new database %s",
			result.Rows, formatTime(result.MadeAt), app.DatabaseName(cfg)), nil
	})
}
