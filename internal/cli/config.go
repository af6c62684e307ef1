package cli

import (
	"github.com/spf13/cobra"

	"github.com/usher-mcp/usher/internal/config"
)

func configCommand() *cobra.Command {
	var o config.Overrides
	check := &cobra.Command{Use: "check [--demo | BACKEND_URL | -- COMMAND ARGS...]", Short: "Check the settings as serve would, and show each with its source"}
	serveFlags(check, &o)
	return group("config", "Work with the settings", reporting(check, func(args []string) (report, error) {
		cfg, err := loadForServing(check, o, args)
		if err != nil {
			return report{}, err
		}
		r := table(cfg.Settings(), "SETTING VALUE SOURCE", func(s config.Setting) []string { return []string{s.Key, s.Value, s.Source} })
		r.rows = append(r.rows, nil, []string{"The settings are valid."})
		return r, nil
	}))
}
