package cli

import (
	"github.com/spf13/cobra"

	"github.com/usher-mcp/usher/internal/admin/console"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/sandbox"
)

func configCommand() *cobra.Command {
	var o config.Overrides
	check := &cobra.Command{Use: "check [--demo | BACKEND_URL | [--sandbox] -- COMMAND ARGS...]", Short: "Check the settings as serve would, show each with its source, and warn of weak ones"}
	serveFlags(check, &o)
	return group("config", "Work with the settings", reporting(check, func(args []string) (report, error) {
		cfg, err := loadForServing(check, o, args)
		if err != nil {
			return report{}, err
		}
		warnings, err := cfg.Checklist()
		if err != nil {
			return report{}, err
		}
		commands, ofCommands, err := sandbox.Check(cfg)
		if err != nil {
			return report{}, err
		}
		warnings = append(warnings, ofCommands...)
		warnings = append(warnings, console.Warnings(cfg)...)
		r := table(cfg.Settings(), "SETTING VALUE SOURCE", func(s config.Setting) []string { return []string{s.Key, s.Value, s.Source} })
		r.rows = append(r.rows, nil, []string{"The settings are valid."})
		for _, command := range commands {
			if command.Mode == config.SandboxOn {
				r.rows = append(r.rows, []string{reachLine(command)})
			}
		}
		if len(warnings) == 0 {
			r.rows = append(r.rows, []string{"The production checklist has no warnings."})
		} else {
			r.rows = append(r.rows, nil, []string{"Weak in production:"})
		}
		for _, w := range warnings {
			r.rows = append(r.rows, []string{"warning: " + w.Setting + ": " + w.Message})
		}
		r.value = struct {
			Settings []config.Setting `json:"settings"`
			Warnings []config.Warning `json:"warnings"`
		}{cfg.Settings(), warnings}
		return r, nil
	}))
}
