package cli

import (
	"context"
	"errors"
	"io/fs"
	"os"

	"github.com/spf13/cobra"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/app"
	"github.com/usher-mcp/usher/internal/config"
)

// operation is the work of one operator command.
type operation func(ctx context.Context, s *operator.Service, args []string) (report, error)

// operationWithConfig is an operation that needs the settings too.
type operationWithConfig func(context.Context, *config.Config, *operator.Service, []string) (report, error)

// withOperator makes cmd run op on the store that its flags name. By the time
// that it reports, every running server obeys the change.
func withOperator(cmd *cobra.Command, op operation) *cobra.Command {
	run := func(ctx context.Context, _ *config.Config, s *operator.Service, args []string) (report, error) {
		return op(ctx, s, args)
	}
	return withOperatorAndConfig(cmd, run)
}

// withOperatorAndConfig is withOperator for work that needs the settings too.
func withOperatorAndConfig(cmd *cobra.Command, op operationWithConfig) *cobra.Command {
	var o config.Overrides
	storeFlags(cmd, &o)
	return withReport(cmd, func(args []string) (report, error) {
		cfg, err := config.Load(o)
		if err != nil {
			return report{}, err
		}
		_, err = os.Stat(cfg.Data) // before app.Operate makes the folder
		folderIsNew := errors.Is(err, fs.ErrNotExist)
		s, err := app.Operate(cmd.Context(), cfg, newLog(cmd))
		if err != nil {
			return report{}, err
		}
		if cfg.Database == "" && folderIsNew {
			warn(cmd, "made the new data folder %s; if your server uses another, name it with --data or --config",
				cfg.Data)
		}
		r, err := op(cmd.Context(), cfg, s, args)
		if err := s.Close(); err != nil {
			// Only warn: the change is durable already, and r may hold a secret that is shown only once.
			warn(cmd, "closing the database: %v", err)
		}
		return r, err
	})
}
