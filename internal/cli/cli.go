// Package cli is the usher command: it parses arguments and prints results. Call Main.
package cli

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/sandbox"
)

// Main runs the command that the process's arguments name, and returns its
// exit status. A failure is one line on standard error, or one for each fault in the settings.
func Main() int {
	sandbox.RunLauncher()
	root := rootCommand()
	root.SetArgs(withoutNpx(os.Args[1:]))
	err := root.Execute()
	if err == nil {
		return 0
	}
	faults, hasFaults := errors.AsType[config.Faults](err)
	switch {
	case errors.Is(err, context.Canceled):
		root.PrintErrln("usher: interrupted")
	case hasFaults && faults.Error() == err.Error():
		for _, fault := range faults {
			root.PrintErrln("usher:", escapeUnprintable(fault.Error()))
		}
	default:
		oneLine := strings.ReplaceAll(err.Error(), "\n", "; ")
		root.PrintErrln("usher:", escapeUnprintable(oneLine))
	}
	return 1
}

func rootCommand() *cobra.Command {
	root := group("usher", "OAuth 2.1 for MCP servers",
		// These run and manage an installation.
		serveCommand(), initCommand(), configCommand(), userCommand(), clientCommand(), serverCommand(),
		grantCommand(), auditCommand(), keysCommand(), backupCommand(), restoreCommand(),
		approvalCommand(), explainCommand(), statusCommand(), reloadCommand(),
		// These act as the client of an MCP server.
		loginCommand(), logoutCommand(), tokenCommand(), connectCommand(), doctorCommand(),

		versionCommand())
	root.Example = "  usher serve --demo\n  usher serve http://127.0.0.1:3001/mcp"
	root.Version = buildVersion()
	root.SilenceErrors = true // Main prints them
	root.SilenceUsage = true
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see `%s --help`", err, cmd.CommandPath())
	})
	root.PersistentPreRunE = refuseEmptySettings

	// cobra's own completion command succeeds on an unknown shell. Make it fail as any other group does.
	root.InitDefaultCompletionCmd()
	for _, cmd := range root.Commands() {
		if cmd.Name() == "completion" {
			cmd.Args = root.Args
			cmd.RunE = root.RunE
			cmd.SuggestionsMinimumDistance = root.SuggestionsMinimumDistance
		}
	}
	return root
}

// group returns a command that only holds others. Unlike cobra's own, it fails
// on an unknown one at every level, so a script's typing error is no success.
func group(name, short string, commands ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{
		Use:   name,
		Short: short,
		Args:  refuseUnknownCommand,
		RunE:  func(cmd *cobra.Command, _ []string) error { return cmd.Help() },

		SuggestionsMinimumDistance: 2,
	}
	cmd.AddCommand(commands...)
	return cmd
}

// refuseUnknownCommand checks the arguments of a group. Any that reach it name none of its commands.
func refuseUnknownCommand(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return nil
	}
	similar := cmd.SuggestionsFor(args[0])
	if len(similar) > 0 {
		return fmt.Errorf("unknown command %q; did you mean `%s %s`?", args[0], cmd.CommandPath(), similar[0])
	}
	return fmt.Errorf("unknown command %q; see `%s --help`", args[0], cmd.CommandPath())
}

// interruptible returns a context that the first interrupt or SIGTERM cancels. A second one ends the process at once.
func interruptible(cmd *cobra.Command) (context.Context, context.CancelFunc) {
	ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	return ctx, stop
}

func newLog(cmd *cobra.Command) *slog.Logger {
	return slog.New(logHandler(cmd.ErrOrStderr()))
}

// warn writes one line to standard error.
func warn(cmd *cobra.Command, format string, args ...any) {
	cmd.PrintErrln("usher: warning:", escapeUnprintable(fmt.Sprintf(format, args...)))
}
