package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/usher-mcp/usher/internal/admin/operator"
)

func userResetSecondFactor() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "reset-second-factor NAME",
		Short: "Remove a user's second factor, and sign their browsers out",
		Args:  argCount(1, 1),
	}
	return withOperator(cmd, func(ctx context.Context, s *operator.Service, args []string) (report, error) {
		err := s.ResetSecondFactor(ctx, args[0])
		return changeReport("user", args[0], "second factor removed"), err
	})
}
