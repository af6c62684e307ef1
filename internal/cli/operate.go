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
		cfg, err := loadForOperator(cmd, o)
		if err != nil {
			return report{}, err
		}
		s, err := openData(cmd, cfg)
		if err != nil {
			return report{}, err
		}
		r, err := op(cmd.Context(), cfg, s, args)
		if err := s.Close(); err != nil {
			// Only warn: the change is durable already, and r may hold a secret that is shown only once.
			warn(cmd, "closing the database: %v", err)
		}
		return r, err
	})
}

// openData opens the database for cmd. Only a command called add or invite creates one, because it may prepare the
// first start. Any other would then succeed on the wrong data, and tell the operator that there is nothing to
// revoke. A grant is added for a user or a client, so that command needs the data too.
func openData(cmd *cobra.Command, cfg *config.Config) (*operator.Service, error) {
	adds := cmd.Name() == "add" || cmd.Name() == "invite"
	if !adds || cmd.Parent().Name() == "grant" {
		return app.Operate(cmd.Context(), cfg, newLog(cmd))
	}
	what := "created a new database, " + app.DatabaseName(cfg)
	_, err := os.Stat(cfg.Data)
	if cfg.Database == "" && errors.Is(err, fs.ErrNotExist) {
		what = "made the new data folder " + cfg.Data + " and " + what
	}
	return app.OperateToAdd(cmd.Context(), cfg, newLog(cmd), func() {
		warn(cmd, "%s; if your server uses another, name it with --config, --data or --database", what)
	})
}
