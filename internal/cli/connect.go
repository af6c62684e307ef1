package cli

import (
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/usher-mcp/usher/client"
	"github.com/usher-mcp/usher/internal/connect"
	"github.com/usher-mcp/usher/internal/oauth/discover"
)

func connectCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "connect URL",
		Short: "Relay MCP from standard input and output to a server, and sign in when it asks",
		Args:  argCount(1, 1),
		Example: `  {"mcpServers": {"files": {"command": "usher", ` +
			`"args": ["connect", "https://mcp.example.com/mcp"]}}}`,
	}
	configure := remoteFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		cfg, err := configure(args[0])
		if err != nil {
			return err
		}
		options, err := connectOptions(cmd, cfg)
		if err != nil {
			return err
		}
		// Writing to an MCP host that has gone must not kill the process before it has ended the session.
		signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
		ctx, stop := interruptible(cmd)
		defer stop()
		return connect.Run(ctx, cmd.InOrStdin(), cmd.OutOrStdout(), options)
	}
	return cmd
}

// connectOptions makes two clients that share a login: one that may ask the user to sign in, and one that never does.
func connectOptions(cmd *cobra.Command, cfg client.Config) (connect.Options, error) {
	server, err := discover.ParseServer(cfg.ServerURL)
	if err != nil {
		return connect.Options{}, err
	}
	interactive, err := client.New(cfg)
	if err != nil {
		return connect.Options{}, err
	}
	cfg.Unattended = true
	unattended, err := client.New(cfg)
	if err != nil {
		return connect.Options{}, err
	}
	return connect.Options{
		URL:        server,
		Transport:  interactive,
		Background: unattended,
		Warn:       func(format string, args ...any) { warn(cmd, format, args...) },
	}, nil
}
