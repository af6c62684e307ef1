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

func serverAdd() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "add URL",
		Short: "Register a server, and show how to prove that its domain is yours",
		Args:  argCount(1, 1),
	}
	name := cmd.Flags().String("name", "", "its `NAME` (default its host)")
	opaque := cmd.Flags().Bool("opaque", false, "give it opaque tokens, which it must introspect")
	return withOperator(cmd, func(ctx context.Context, s *operator.Service, args []string) (report, error) {
		server, err := s.AddServer(ctx, args[0], *name, *opaque)
		warnOfServer(cmd, server)
		return proofReport(server), err
	})
}

// proofReport tells the operator how to prove that a new server's domain is theirs.
func proofReport(server operator.Server) report {
	r := sentence(server, "Added %s. No token is issued for it until its domain publishes this line:", server.Name)
	r.addLines("", "  "+server.Proof, "", "in the file "+server.ProofURL)
	if server.ProofRecord != "" {
		r.addLines("or in the DNS TXT record " + server.ProofRecord)
	}
	r.addLines("", "Then run `usher server verify "+server.Name+"`.")
	return r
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
	cmd := &cobra.Command{Use: "list", Short: "List servers, those of the settings too", Args: argCount(0, 0)}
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
	if server.Verified {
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
