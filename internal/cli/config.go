package cli

import (
	"errors"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/usher-mcp/usher/internal/admin/console"
	"github.com/usher-mcp/usher/internal/app"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/sandbox"
)

func configCommand() *cobra.Command {
	return group("config", "Work with the settings", configCheck())
}

func configCheck() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check [FILE] [--demo | BACKEND_URL | [--sandbox] [--env NAME]... -- COMMAND ARGS...]",
		Short: "Check the settings as serve would, and show the servers, their rules, what was changed and warnings",
	}
	var o config.Overrides
	serveFlags(cmd, &o)
	all := cmd.Flags().Bool("all", false, "show every setting with its source, the defaults too")
	cmd.Args = func(cmd *cobra.Command, args []string) error { return takeCheckArguments(cmd, args, &o) }
	return withReport(cmd, func([]string) (report, error) {
		checked, err := checkSettings(cmd, o)
		if err != nil {
			return report{}, err
		}
		return checked.report(*all), nil
	})
}

// takeCheckArguments puts the file, the backend and the command that args give into o.
func takeCheckArguments(cmd *cobra.Command, args []string, o *config.Overrides) error {
	own, command := splitAtDash(cmd, args)
	if cmd.ArgsLenAtDash() >= 0 && len(command) == 0 {
		return errors.New("name the server's command after --")
	}
	o.Command = command
	for _, argument := range own {
		isFile := namesFile(argument)
		switch {
		case argument == "": // a script's unset variable must not check the default file
			return errors.New("an argument is empty; give a settings file or a backend's URL, or leave it out")
		case isFile && o.File != "":
			return errors.New("name one settings file, either as the argument or with --config")
		case isFile:
			o.File = argument
		case o.Backend != "":
			return argCount(0, 1)(cmd, own)
		default:
			o.Backend = argument
		}
	}
	return nil
}

// namesFile reports whether argument is meant as a settings file. Anything else, such as localhost:3001,
// is taken for a backend, so that its error tells how to write a URL and repeats no key that it may hold.
func namesFile(argument string) bool {
	if strings.Contains(argument, "://") {
		return false
	}
	_, err := os.Stat(argument)
	isPlainlyPath := filepath.IsAbs(argument) || strings.HasPrefix(argument, ".")
	return err == nil || isPlainlyPath || config.HasSettingsExtension(argument) || !strings.ContainsAny(argument, ":?/")
}

// checkSettings loads the settings and their sandboxes. Its error has every fault of both.
func checkSettings(cmd *cobra.Command, o config.Overrides) (checkedSettings, error) {
	cfg, faults, err := config.Examine(o)
	if err != nil {
		return checkedSettings{}, err
	}
	faults = append(faults, sandbox.Faults(cfg, faults)...)
	if len(faults) > 0 {
		warnOfMistypedVariables(cmd, cfg) // one of them may be the cause
		return checkedSettings{}, cfg.ErrorOf(faults)
	}
	warnings, err := cfg.Checklist()
	if err != nil {
		return checkedSettings{}, err
	}
	commands, sandboxWarnings, err := sandbox.Check(cfg)
	if err != nil {
		return checkedSettings{}, err
	}
	warnings = append(warnings, sandboxWarnings...)
	warnings = append(warnings, console.Warnings(cfg)...)
	ruleWarnings, err := app.CheckRules(cmd.Context(), cfg)
	if err != nil {
		warn(cmd, "the rules were checked without all of the stored users and tools: %v", err)
	}
	warnings = append(warnings, ruleWarnings...)
	return checkedSettings{Settings: cfg.Settings(), Warnings: warnings, cfg: cfg, commands: commands}, nil
}

func warnOfMistypedVariables(cmd *cobra.Command, cfg *config.Config) {
	for _, w := range cfg.MistypedVariables() {
		warn(cmd, "%s: %s", w.Setting, w.Message)
	}
}
