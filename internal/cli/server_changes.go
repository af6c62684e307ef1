package cli

import (
	"context"
	"fmt"
	"math"

	"github.com/spf13/cobra"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/support/visible"
)

func serverChanges() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "changes NAME|URL [TOOL]...",
		Short: "Show the tools that are new or have changed, and wait to be accepted",
		Args:  argCount(1, math.MaxInt),
	}
	return withOperator(cmd, func(ctx context.Context, s *operator.Service, args []string) (report, error) {
		changes, err := s.ToolChanges(ctx, args[0], args[1:]...)
		if err != nil {
			return report{}, err
		}
		changes, err = s.WithDifferences(ctx, args[0], changes)
		return differencesReport(args[0], changes), err
	})
}

func differencesReport(server string, changes []operator.ToolChange) report {
	if len(changes) == 0 {
		return sentence(changes, "server %s: no change waits", server)
	}
	r := report{value: changes}
	for i, c := range changes {
		if i > 0 {
			r.addLines("")
		}
		r.addLines(describeChange(c)+", since "+formatTime(c.Since), "id "+c.ID)
		r.addLines(c.Difference...)
	}
	return r
}

func describeChange(c operator.ToolChange) string {
	text := fmt.Sprintf("tool %s: %s", visible.Line(c.Tool), c.Change)
	if c.SeenBy != "" {
		text += ", in the list of " + c.SeenBy
	}
	return text
}

func serverAccept() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "accept NAME|URL [TOOL]...",
		Short: "Accept the tools that are new or have changed, or only those named",
		Args:  argCount(1, math.MaxInt),
	}
	ids := cmd.Flags().StringArray("id", nil, "accept only the definition with this `ID` (repeatable)")
	return withOperator(cmd, func(ctx context.Context, s *operator.Service, args []string) (report, error) {
		accepted, err := s.AcceptTools(ctx, args[0], args[1:], *ids)
		if len(accepted) == 0 {
			return sentence(accepted, "server %s: no change waits", args[0]), err
		}
		r := report{value: accepted}
		for _, c := range accepted {
			r.addLines(fmt.Sprintf("accepted %s (id %s)", describeChange(c), c.ID))
		}
		return r, err
	})
}
