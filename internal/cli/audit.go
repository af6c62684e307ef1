package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/auditlog"
)

func auditCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "audit",
		Short:   "Show or export audit events, newest first",
		Args:    argCount(0, 0),
		Example: "  usher audit --user alice --since 24h\n  usher audit --event tool_call --export csv > calls.csv",
	}
	var filter auditlog.Filter
	flags := cmd.Flags()
	flags.StringVar(&filter.Like.Type, "event", "", "only events of this `TYPE`")
	flags.StringVar(&filter.Like.User, "user", "", "only those of the user with this `NAME` or address")
	flags.StringVar(&filter.Like.Client, "client", "", "only those of the client with this `ID` or name")
	flags.StringVar(&filter.Like.Server, "server", "", "only those of the server with this `NAME` or URL")
	flags.StringVar(&filter.Like.Decision, "decision", "",
		"only those with this `DECISION`: "+strings.Join(operator.Decisions, ", "))
	flags.StringVar(&filter.Like.Outcome, "outcome", "",
		"only calls with this `OUTCOME`: "+strings.Join(audit.Outcomes, ", "))
	flags.StringVar(&filter.Search, "search", "", "only those that hold `TEXT`")
	flags.Func("since", "only those from this `TIME` on: a date in UTC, RFC 3339, or how long ago",
		timeFlag(&filter.Since, 0))
	flags.Func("until", "only those up to this `TIME`; a date includes that day",
		timeFlag(&filter.Until, 24*time.Hour-time.Nanosecond))
	limit := flags.Int("limit", 100, "show at most `N`")
	format := flags.String("export", "", "write all that match, in the `FORMAT` csv or jsonl")
	withOperator(cmd, func(ctx context.Context, s *operator.Service, _ []string) (report, error) {
		notes, err := s.ResolveEventFilter(ctx, &filter)
		if err != nil {
			return report{}, err
		}
		printNotes(cmd, notes)
		if flags.Changed("export") {
			return report{}, s.ExportEvents(ctx, cmd.OutOrStdout(), filter, *format)
		}
		if *limit < 1 {
			return report{}, errors.New("--limit must be at least 1; --export writes them all")
		}
		events, err := s.Events(ctx, filter, *limit)
		return table(events, "TIME EVENT USER CLIENT SERVER ADDRESS TOOL DETAIL", eventRow), err
	})
	cmd.MarkFlagsMutuallyExclusive("export", "json")
	cmd.MarkFlagsMutuallyExclusive("export", "limit")
	return cmd
}

// printNotes says on standard error how a filter was understood.
func printNotes(cmd *cobra.Command, notes operator.Notes) {
	for _, note := range notes {
		cmd.PrintErrln("usher:", escapeUnprintable(note))
	}
}

func eventRow(e operator.Event) []string {
	return []string{
		formatTime(e.Time), e.Type, e.UserNames.String(), e.ClientNames.String(),
		e.Server, e.Address, e.Tool, eventSummary(e),
	}
}

// eventSummary puts what has no column of its own into one cell.
func eventSummary(e operator.Event) string {
	parts := []string{e.Decision, e.NamedDetail(), string(e.Arguments)}
	if e.Outcome != "" {
		parts = append(parts, fmt.Sprintf("%s in %d ms", e.Outcome, e.DurationMS))
	}
	if e.Reason != "" && strings.HasPrefix(e.Reason, e.Detail) {
		parts[1] = "" // the reason repeats it
	}
	if !strings.Contains(parts[1], e.Reason) {
		parts = append(parts, e.Reason)
	}
	if e.Via != "" {
		parts = append(parts, "via "+e.Via)
	}
	return strings.Join(slices.DeleteFunc(parts, func(part string) bool { return part == "" }), "; ")
}
