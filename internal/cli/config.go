package cli

import (
	"github.com/spf13/cobra"

	"github.com/usher-mcp/usher/internal/admin/console"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/sandbox"
)

func configCommand() *cobra.Command {
	return group("config", "Work with the settings", configCheck())
}

func configCheck() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check [--demo | BACKEND_URL | [--sandbox] -- COMMAND ARGS...]",
		Short: "Check the settings as serve would, show each with its source, and warn of weak ones",
	}
	var o config.Overrides
	serveFlags(cmd, &o)
	return withReport(cmd, func(args []string) (report, error) {
		cfg, err := loadForServing(cmd, o, args)
		if err != nil {
			return report{}, err
		}
		warnings, err := cfg.Checklist()
		if err != nil {
			return report{}, err
		}
		commands, sandboxWarnings, err := sandbox.Check(cfg)
		if err != nil {
			return report{}, err
		}
		warnings = append(warnings, sandboxWarnings...)
		warnings = append(warnings, console.Warnings(cfg)...)
		return settingsReport(cfg.Settings(), commands, warnings), nil
	})
}

// checkedSettings is the JSON of config check.
type checkedSettings struct {
	Settings []config.Setting `json:"settings"`
	Warnings []config.Warning `json:"warnings"`
}

func settingsReport(settings []config.Setting, commands []sandbox.Report, warnings []config.Warning) report {
	r := table(settings, "SETTING VALUE SOURCE", func(s config.Setting) []string {
		return []string{s.Key, s.Value, s.Source}
	})
	r.value = checkedSettings{Settings: settings, Warnings: warnings}
	r.addLines("", "The settings are valid.")
	for _, command := range commands {
		if command.Mode == config.SandboxOn {
			r.addLines(reachLine(command))
		}
	}
	if len(warnings) == 0 {
		r.addLines("The production checklist has no warnings.")
		return r
	}
	r.addLines("", "Weak in production:")
	for _, w := range warnings {
		r.addLines("warning: " + w.Setting + ": " + w.Message)
	}
	return r
}
