package cli

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/usher-mcp/usher/internal/app/control"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/store"
)

// maxStatusTimeout is as long as the gateway itself waits for a listing.
const maxStatusTimeout = time.Minute

// statusResult is the JSON of status.
type statusResult struct {
	OK        bool            `json:"ok"`
	Running   bool            `json:"running"` // some process has answered
	Error     string          `json:"error,omitempty"`
	Processes []processStatus `json:"processes"`
}

type processStatus struct {
	processResult
	control.Status
}

func statusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show whether Usher runs, and check each server and provider; fail if something is down",
		Args:  argCount(0, 0),
	}
	var o config.Overrides
	storeFlags(cmd, &o)
	timeout := cmd.Flags().Duration("timeout", 8*time.Second, "how long a server or a provider has to answer")
	cmd.PreRunE = func(*cobra.Command, []string) error {
		if *timeout < time.Second || *timeout > maxStatusTimeout {
			return errors.New("--timeout must be between 1s and 1m")
		}
		return nil
	}
	return withReportAlways(cmd, func() (report, error) {
		replies, err := askStatus(cmd, o, *timeout)
		result := statusResult{Processes: []processStatus{}}
		for _, reply := range replies {
			result.Processes = append(result.Processes, processStatus{processOf(reply), reply.Result})
			result.Running = result.Running || reply.Err == nil
		}
		if err == nil {
			err = result.failure()
		}
		result.OK = err == nil
		if err != nil {
			result.Error = err.Error()
		}
		return result.report(err), err
	})
}

// askStatus works while the file has faults, since that is when an operator wants to know what still runs.
func askStatus(cmd *cobra.Command, o config.Overrides, timeout time.Duration) ([]control.Reply[control.Status], error) {
	cfg, err := config.Locate(o)
	if err != nil {
		return nil, err
	}
	warnOfMistypedVariables(cmd, cfg)
	if _, err := config.LoadFor(o); err != nil {
		warn(cmd, "the settings have faults, and may have led to the wrong database; see `usher config check`")
	}
	return askRunning(cmd, cfg, func(ctx context.Context, st *store.Store) ([]control.Reply[control.Status], error) {
		return control.AskStatus(ctx, st, timeout)
	})
}

// failure returns an error that names all that is down, or nil.
func (s statusResult) failure() error {
	var failures []string
	for _, p := range s.Processes {
		if p.Error != "" {
			failures = append(failures, p.name()+" gave no status")
		}
		for _, failure := range p.Failures() {
			if !slices.Contains(failures, failure) {
				failures = append(failures, failure)
			}
		}
	}
	if len(failures) == 0 {
		return nil
	}
	return errors.New(strings.Join(failures, "; "))
}

// report has the tables of each process. err is that of the command.
func (s statusResult) report(err error) report {
	switch {
	case errors.Is(err, errNotRunning):
		return sentence(s, "Usher is not running.")
	case len(s.Processes) == 0:
		return sentence(s, "Whether Usher is running is unknown.")
	}
	r := report{value: s}
	var warnings []string
	for i, p := range s.Processes {
		if i > 0 {
			r.addLines("")
		}
		p.addTo(&r)
		warnings = append(warnings, p.Warnings...)
	}
	slices.Sort(warnings)
	for _, warning := range slices.Compact(warnings) {
		r.addLines("", "warning: "+warning)
	}
	return r
}

func (p processStatus) addTo(r *report) {
	if p.Error != "" {
		r.addLines("Usher " + p.Version + ", " + p.name() + ": " + p.Error)
		return
	}
	r.addLines("Usher "+p.Version+" is running at "+p.URL,
		"as "+p.name()+", listening on "+p.Listen+" since "+formatTime(p.StartedAt), "")
	if len(p.Servers) == 0 {
		r.addLines("It has no server.")
	} else {
		r.rows = append(r.rows, table(p.Servers, "SERVER HEALTH TOOLS DETAIL", serverStatusRow).rows...)
	}
	if len(p.Providers) > 0 {
		r.addLines("")
		r.rows = append(r.rows, table(p.Providers, "PROVIDER HEALTH ISSUER DETAIL", providerStatusRow).rows...)
	}
}

func serverStatusRow(s control.ServerStatus) []string {
	tools := ""
	if s.Tools != nil {
		tools = strconv.Itoa(*s.Tools)
	}
	return []string{s.Name, string(s.Health), tools, s.Detail}
}

func providerStatusRow(p control.ProviderStatus) []string {
	return []string{p.Name, string(p.Health), p.Issuer, p.Detail}
}
