package cli

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/usher-mcp/usher/internal/admin/operator"
)

func serverCommand() *cobra.Command {
	return group("server", "Register servers that guard themselves, while Usher runs", serverAdd(), serverVerify(), serverList(), serverRemove())
}

func serverAdd() *cobra.Command {
	cmd := &cobra.Command{Use: "add URL", Short: "Register a server, and show how to prove that its domain is yours", Args: between(1, 1)}
	name := cmd.Flags().String("name", "", "its `NAME` (default its host)")
	opaque := cmd.Flags().Bool("opaque", false, "give it opaque tokens, which it must introspect")
	return operating(cmd, func(ctx context.Context, s *operator.Service, args []string) (report, error) {
		v, err := s.AddServer(ctx, args[0], *name, *opaque)
		warnOfServer(cmd, v)
		rows := [][]string{{"Added " + v.Name + ". No token is issued for it until its domain publishes this line:"}, nil, {"  " + v.Proof}, nil, {"in the file " + v.ProofURL}}
		if v.ProofRecord != "" {
			rows = append(rows, []string{"or in the DNS TXT record " + v.ProofRecord})
		}
		return report{v, append(rows, nil, []string{"Then run `usher server verify " + v.Name + "`."})}, err
	})
}

func warnOfServer(cmd *cobra.Command, v operator.Server) {
	if v.Warning != "" {
		warn(cmd, "%s: %s", v.Resource, v.Warning)
	}
}

func serverVerify() *cobra.Command {
	cmd := &cobra.Command{Use: "verify NAME|URL", Short: "Check a server's proof and metadata, and learn its scopes", Args: between(1, 1)}
	return operating(cmd, func(ctx context.Context, s *operator.Service, args []string) (report, error) {
		v, err := s.VerifyServer(ctx, args[0])
		warnOfServer(cmd, v)
		return sentence(v, "server %s: verified", v.Name), err
	})
}

func serverList() *cobra.Command {
	cmd := &cobra.Command{Use: "list", Short: "List servers, those of the settings too", Args: between(0, 0)}
	return operating(cmd, func(ctx context.Context, s *operator.Service, _ []string) (report, error) {
		servers, err := s.Servers(ctx)
		return table(servers, "NAME URL SOURCE STATE WARNING", func(v operator.Server) []string {
			return []string{v.Name, v.Resource, either(v.Configured, "settings", "registered"), either(v.Verified, "verified", "unverified"), v.Warning}
		}), err
	})
}

func serverRemove() *cobra.Command {
	cmd := &cobra.Command{Use: "remove NAME|URL", Short: "Stop issuing tokens for a registered server", Args: between(1, 1)}
	return operating(cmd, func(ctx context.Context, s *operator.Service, args []string) (report, error) {
		return done("server", args[0], "removed"), s.RemoveServer(ctx, args[0])
	})
}
