package cli

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/usher-mcp/usher/internal/app"
	"github.com/usher-mcp/usher/internal/app/control"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/store"
)

var errNotRunning = errors.New("no `usher serve` is running")

// askRunning calls ask on the database of cfg. It fails if no process is running there.
func askRunning[T any](
	cmd *cobra.Command, cfg *config.Config, ask func(context.Context, *store.Store) ([]control.Reply[T], error),
) ([]control.Reply[T], error) {
	ctx, stop := interruptible(cmd) // so that ask can withdraw its requests
	defer stop()
	st, err := app.OpenToAsk(ctx, cfg)
	if errors.Is(err, store.ErrNoDatabase) {
		return nil, fmt.Errorf("%w here: %w", errNotRunning, err)
	}
	if err != nil {
		return nil, err
	}
	defer func() { _ = st.Close() }()
	replies, err := ask(ctx, st)
	if err == nil && len(replies) == 0 {
		return nil, fmt.Errorf("%w on the database %s", errNotRunning, app.DatabaseName(cfg))
	}
	return replies, err
}

// processResult is a running process in the JSON of status and reload.
type processResult struct {
	Host      string    `json:"host"`
	PID       int       `json:"pid"`
	Version   string    `json:"version"`
	URL       string    `json:"url"`
	Listen    string    `json:"listen"`
	File      string    `json:"file"`
	StartedAt time.Time `json:"started_at"`
	Error     string    `json:"error,omitempty"` // why it gave no answer
}

func processOf[T any](reply control.Reply[T]) processResult {
	p := reply.Process
	result := processResult{
		Host:      p.Host,
		PID:       p.PID,
		Version:   p.Version,
		URL:       p.URL,
		Listen:    p.Listen,
		File:      p.File,
		StartedAt: p.StartedAt,
	}
	if reply.Err != nil {
		result.Error = reply.Err.Error()
	}
	return result
}

func (p processResult) name() string { return fmt.Sprintf("process %d on %s", p.PID, p.Host) }

// withReportAlways is withReport for a command whose report is printed even if it fails.
func withReportAlways(cmd *cobra.Command, run func() (report, error)) *cobra.Command {
	var failure error
	withReport(cmd, func([]string) (r report, _ error) {
		r, failure = run()
		return r, nil
	})
	printReport := cmd.RunE
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := printReport(cmd, args); err != nil {
			return err
		}
		return failure
	}
	return cmd
}
