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
		Use: "connect URL", Short: "Relay MCP from standard input and output to a server, and sign in when it asks", Args: between(1, 1),
		Example: `  {"mcpServers": {"files": {"command": "usher", "args": ["connect", "https://mcp.example.com/mcp"]}}}`,
	}
	configure := remoteFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		cfg, err := configure(args[0])
		if err != nil {
			return err
		}
		o := connect.Options{Warn: func(format string, args ...any) { warn(cmd, format, args...) }}
		if o.URL, err = discover.ParseServer(cfg.ServerURL); err != nil {
			return err
		}
		if o.Transport, err = client.New(cfg); err != nil {
			return err
		}
		cfg.Unattended = true
		if o.Background, err = client.New(cfg); err != nil {
			return err
		}
		// A host that has gone must not kill the process before it has ended the session.
		signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
		ctx, stop := interruptible(cmd)
		defer stop()
		return connect.Run(ctx, cmd.InOrStdin(), cmd.OutOrStdout(), o)
	}
	return cmd
}
