package cli

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/usher-mcp/usher/internal/app/control"
	"github.com/usher-mcp/usher/internal/config"
)

// reloadResult is the JSON of reload.
type reloadResult struct {
	OK        bool            `json:"ok"`
	Error     string          `json:"error,omitempty"`
	Processes []processReload `json:"processes"`
}

type processReload struct {
	processResult
	control.Reload
}

func reloadCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "reload",
		Short: "Have the running Usher apply its settings file, and show what changed",
		Args:  argCount(0, 0),
	}
	var o config.Overrides
	storeFlags(cmd, &o)
	return withReportAlways(cmd, func() (report, error) {
		processes, err := askReload(cmd, o)
		result := reloadResult{OK: err == nil, Processes: append([]processReload{}, processes...)}
		if err != nil {
			result.Error = err.Error()
		}
		return result.report(), err
	})
}

// askReload fails unless every process has applied its file.
func askReload(cmd *cobra.Command, o config.Overrides) ([]processReload, error) {
	cfg, err := loadForOperator(cmd, o)
	if err != nil {
		return nil, fmt.Errorf("nothing changed, because the settings are refused: %w", err)
	}
	replies, err := askRunning(cmd, cfg, control.AskReload)
	if err != nil {
		return nil, err
	}
	var processes []processReload
	var failures []error
	for _, reply := range replies {
		p := processReload{processOf(reply), reply.Result}
		processes = append(processes, p)
		failures = append(failures, p.failure())
		if cfg.File != "" && !isSameFile(cfg.File, p.File) {
			warn(cmd, "%s reads %s, not %s; only a restart gives it another file", p.name(), p.File, cfg.File)
		}
	}
	return processes, errors.Join(failures...)
}

// isSameFile reports whether path names the file at absolute, which may be on another machine.
func isSameFile(path, absolute string) bool {
	own, _ := filepath.Abs(path) // after an error it is empty, and matches nothing
	if own == absolute {
		return true
	}
	first, firstErr := os.Stat(path)
	second, secondErr := os.Stat(absolute)
	return firstErr == nil && secondErr == nil && os.SameFile(first, second)
}

func (p processReload) failure() error {
	switch {
	case p.Error != "":
		return fmt.Errorf("%s: %s", p.name(), p.Error)
	case len(p.Refused) > 0:
		return fmt.Errorf("nothing changed in %s, because its settings are refused: %s",
			p.name(), strings.Join(p.Refused, "; "))
	}
	return nil
}

// report tells of the processes that have reloaded. The command's error tells of the others.
func (result reloadResult) report() report {
	r := report{value: result}
	for _, p := range result.Processes {
		if p.failure() != nil {
			continue
		}
		if len(r.rows) > 0 {
			r.addLines("")
		}
		p.addTo(&r)
	}
	return r
}

func (p processReload) addTo(r *report) {
	switch {
	case len(p.Applied) > 0:
		r.addLines("Reloaded " + p.File + " in " + p.name() + ":")
	case p.NoFile:
		r.addLines("Nothing changed: " + p.name() + " has no settings file. It would read " + p.File + ".")
	case len(p.NeedRestart) > 0:
		r.addLines("Nothing changed: " + p.name() + " already runs with all of " + p.File + " that reloads.")
	default:
		r.addLines("Nothing changed: " + p.name() + " already runs with " + p.File + ".")
	}
	for _, change := range p.Applied {
		r.addLines("  " + change.String())
	}
	if len(p.NeedRestart) > 0 {
		r.addLines("Not in force until a restart:")
	}
	for _, change := range p.NeedRestart {
		r.addLines("  " + change.String())
	}
}
