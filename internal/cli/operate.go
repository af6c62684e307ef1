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

// operating makes cmd run op on the store that its flags name. By the time
// that it reports, every running server obeys the change.
func operating(cmd *cobra.Command, op operation) *cobra.Command {
	return operatingWith(cmd, func(ctx context.Context, _ *config.Config, s *operator.Service, args []string) (report, error) {
		return op(ctx, s, args)
	})
}

// operatingWith is operating for work that needs the settings too.
func operatingWith(cmd *cobra.Command, op func(context.Context, *config.Config, *operator.Service, []string) (report, error)) *cobra.Command {
	var o config.Overrides
	storeFlags(cmd, &o)
	return reporting(cmd, func(args []string) (report, error) {
		cfg, err := config.Load(o)
		if err != nil {
			return report{}, err
		}
		_, missing := os.Stat(cfg.Data)
		s, err := app.Operate(cmd.Context(), cfg, newLog(cmd))
		if err != nil {
			return report{}, err
		}
		if cfg.Database == "" && errors.Is(missing, fs.ErrNotExist) {
			warn(cmd, "made the new data folder %s; if your server uses another, name it with --data or --config", cfg.Data)
		}
		r, err := op(cmd.Context(), cfg, s, args)
		if closing := s.Close(); closing != nil {
			// The change is durable already, and r may hold a secret that is shown only once.
			warn(cmd, "closing the database: %v", closing)
		}
		return r, err
	})
}
