package cli

import (
	"context"
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/auditlog"
	"github.com/usher-mcp/usher/internal/config"
)

func auditCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "audit", Short: "Show or export audit events, newest first", Args: between(0, 0),
		Example: "  usher audit --user alice --since 24h\n  usher audit --event tool_call --export csv > calls.csv",
	}
	var f auditlog.Filter
	flags := cmd.Flags()
	flags.StringVar(&f.Like.Type, "event", "", "only events of this `TYPE`")
	flags.StringVar(&f.Like.User, "user", "", "only those of the user `NAME`")
	flags.StringVar(&f.Like.Client, "client", "", "only those of the client `ID`")
	flags.StringVar(&f.Like.Server, "server", "", "only those of the server at `URL`")
	flags.StringVar(&f.Search, "search", "", "only those that hold `TEXT`")
	flags.Func("since", "only those from this `TIME` on: a date in UTC, RFC 3339, or how long ago", timeInto(&f.Since, 0))
	flags.Func("until", "only those up to this `TIME`; a date includes that day", timeInto(&f.Until, 24*time.Hour-1))
	limit := flags.Int("limit", 100, "show at most `N`")
	format := flags.String("export", "", "write all that match, in the `FORMAT` csv or jsonl")
	operating(cmd, func(ctx context.Context, s *operator.Service, _ []string) (report, error) {
		if flags.Changed("export") {
			return report{}, s.ExportEvents(ctx, cmd.OutOrStdout(), f, *format)
		}
		if *limit < 1 {
			return report{}, errors.New("--limit must be at least 1; --export writes them all")
		}
		events, err := s.Events(ctx, f, *limit)
		return table(events, "TIME EVENT USER CLIENT SERVER ADDRESS TOOL DETAIL", func(e auditlog.Entry) []string {
			return []string{when(e.Time), e.Type, e.User, e.Client, e.Server, e.Address, e.Tool, e.Decision + e.Detail}
		}), err
	})
	cmd.MarkFlagsMutuallyExclusive("export", "json")
	cmd.MarkFlagsMutuallyExclusive("export", "limit")
	return cmd
}

// timeInto reads a flag. A date stands for the time intoDay after its start.
func timeInto(t *time.Time, intoDay time.Duration) func(string) error {
	return func(text string) (err error) {
		if ago, ok := config.ParseDuration(text); ok && ago >= 0 {
			*t = time.Now().Add(-ago)
			return nil
		}
		if day, err := time.Parse(time.DateOnly, text); err == nil {
			*t = day.Add(intoDay)
			return nil
		}
		if *t, err = time.Parse(time.RFC3339, text); err == nil {
			return nil
		}
		return errors.New("write it like 2026-12-21, 2026-12-21T09:30:00Z, 90m or 7d")
	}
}
