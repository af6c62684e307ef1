// Package cli is the usher command: it parses arguments and prints results. Call Main.
package cli

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"

	"github.com/spf13/cobra"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/sandbox"
)

// Main runs the command that the process's arguments name, and returns its
// exit status. A failure is one line on standard error.
func Main() int {
	sandbox.RunLauncher()
	root := group("usher", "OAuth 2.1 for MCP servers",
		serveCommand(), initCommand(), configCommand(), userCommand(), clientCommand(), serverCommand(), grantCommand(), auditCommand(),
		keysCommand(), backupCommand(), restoreCommand(),
		loginCommand(), logoutCommand(), tokenCommand(), connectCommand(), doctorCommand(),
		versionCommand())
	root.Example = "  usher serve --demo\n  usher serve http://127.0.0.1:3001/mcp"
	root.Version = buildVersion()
	root.SilenceErrors, root.SilenceUsage = true, true
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see `%s --help`", err, cmd.CommandPath())
	})
	root.PersistentPreRunE = refuseEmptySettings
	// cobra's own completion command succeeds on an unknown shell.
	root.InitDefaultCompletionCmd()
	for _, cmd := range root.Commands() {
		if cmd.Name() == "completion" {
			cmd.Args, cmd.RunE, cmd.SuggestionsMinimumDistance = root.Args, root.RunE, root.SuggestionsMinimumDistance
		}
	}
	if err := root.Execute(); errors.Is(err, context.Canceled) {
		root.PrintErrln("usher: interrupted")
		return 1
	} else if err != nil {
		root.PrintErrln("usher:", safe(strings.ReplaceAll(err.Error(), "\n", "; ")))
		return 1
	}
	return 0
}

// group returns a command that only holds others. Unlike cobra's own, it fails
// on an unknown one at every level, so a script's typing error is no success.
func group(name, short string, commands ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{
		Use: name, Short: short, SuggestionsMinimumDistance: 2,
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				return nil
			}
			if near := cmd.SuggestionsFor(args[0]); len(near) > 0 {
				return fmt.Errorf("unknown command %q; did you mean `%s %s`?", args[0], cmd.CommandPath(), near[0])
			}
			return fmt.Errorf("unknown command %q; see `%s --help`", args[0], cmd.CommandPath())
		},
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(commands...)
	return cmd
}

// between checks the number of arguments. It never repeats them: a stray one may be a password.
func between(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < least || len(args) > most {
			return fmt.Errorf("wrong number of arguments; write `%s`", cmd.UseLine())
		}
		return nil
	}
}

// refuseEmptySettings keeps a script's unset variable from selecting the default installation.
func refuseEmptySettings(cmd *cobra.Command, _ []string) error {
	for _, name := range []string{"config", "data", "database", "url", "listen"} {
		if f := cmd.Flags().Lookup(name); f != nil && f.Changed && f.Value.String() == "" {
			return fmt.Errorf("--%s is empty; give it a value, or leave it out", name)
		}
	}
	return nil
}

// storeFlags adds the flags that say which installation a command works on.
func storeFlags(cmd *cobra.Command, o *config.Overrides) {
	flags := cmd.Flags()
	flags.StringVar(&o.File, "config", "", "settings `FILE` (default ./usher.yaml, if it exists)")
	flags.StringVar(&o.Data, "data", "", "data folder `DIR` (default ./usher-data)")
	flags.StringVar(&o.Database, "database", "", "`DSN`: a postgres:// URL or a SQLite file (default SQLite in the data folder)")
}

func newLog(cmd *cobra.Command) *slog.Logger {
	return slog.New(slog.NewJSONHandler(cmd.ErrOrStderr(), nil))
}

func warn(cmd *cobra.Command, format string, args ...any) {
	cmd.PrintErrln("usher: warning:", safe(fmt.Sprintf(format, args...)))
}
