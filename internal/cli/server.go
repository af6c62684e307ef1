package cli

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/usher-mcp/usher/internal/admin/operator"
)

func serverCommand() *cobra.Command {
	return group("server", "Register servers that guard themselves, and accept changed tools",
		serverAdd(), serverVerify(), serverList(), serverRemove(), serverChanges(), serverAccept())
}

func warnOfServer(cmd *cobra.Command, server operator.Server) {
	if server.Warning != "" {
		warn(cmd, "%s: %s", server.Resource, server.Warning)
	}
}

func serverVerify() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "verify NAME|URL",
		Short: "Check a server's proof and metadata, and learn its scopes",
		Args:  argCount(1, 1),
	}
	return withOperator(cmd, func(ctx context.Context, s *operator.Service, args []string) (report, error) {
		server, err := s.VerifyServer(ctx, args[0])
		warnOfServer(cmd, server)
		return sentence(server, "server %s: verified", server.Name), err
	})
}

func serverList() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "list",
		Short: "List servers, those of the settings too; `usher status` checks them",
		Args:  argCount(0, 0),
	}
	return withOperator(cmd, func(ctx context.Context, s *operator.Service, _ []string) (report, error) {
		servers, err := s.Servers(ctx)
		return table(servers, "NAME URL SOURCE STATE WARNING", serverRow), err
	})
}

func serverRow(server operator.Server) []string {
	source := "registered"
	if server.Configured {
		source = "settings"
	}
	if server.UserAuth != "" {
		source += ", user_auth." + server.UserAuth
	}
	if len(server.Members) > 0 {
		source += ", merge of " + strings.Join(server.Members, " ")
	}
	state := "unverified"
	if server.Configured {
		state = "configured" // whether it works is for `usher status` to say
	} else if server.Verified {
		state = "verified"
	}
	return []string{server.Name, server.Resource, source, state, server.Warning}
}

func serverRemove() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "remove NAME|URL",
		Short: "Stop issuing tokens for a registered server",
		Args:  argCount(1, 1),
	}
	return withOperator(cmd, func(ctx context.Context, s *operator.Service, args []string) (report, error) {
		err := s.RemoveServer(ctx, args[0])
		return changeReport("server", args[0], "removed"), err
	})
}
