package cli

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/config"
)

// People type `server add` to put a server behind the gateway, which only the settings can do.
// So its help, its result and its refusals all tell them the way.

const serverAddHelp = `Register a server that checks Usher's tokens itself,
and show how to prove that its domain is yours.

To put a server behind the gateway, add it to usher.yaml instead, and run ` + "`usher reload`" + `:

  servers:
    db:
      backend: http://127.0.0.1:3001/mcp
    files:
      command: [npx, -y, "@modelcontextprotocol/server-filesystem", /srv/files]`

func serverAdd() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "add URL",
		Short: "Register a server that guards itself; one behind the gateway goes in usher.yaml",
		Long:  serverAddHelp,
	}
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		return withWayToGateway(argCount(1, 1)(cmd, args), config.DefaultFile)
	}
	name := cmd.Flags().String("name", "", "its `NAME` (default its host)")
	opaque := cmd.Flags().Bool("opaque", false, "give it opaque tokens, which it must introspect")
	add := func(ctx context.Context, cfg *config.Config, s *operator.Service, args []string) (report, error) {
		server, err := s.AddServer(ctx, args[0], *name, *opaque)
		if _, isRefused := errors.AsType[operator.InputError](err); isRefused {
			return report{}, withWayToGateway(err, cfg.FileAtReload())
		}
		warnOfServer(cmd, server)
		return addedServerReport(server, cfg.FileAtReload()), err
	}
	return withOperatorAndConfig(cmd, add)
}

// withWayToGateway adds to err, unless that is nil. It does not repeat the URL, which may hold a key.
func withWayToGateway(err error, file string) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w. This command is for a server that guards itself. To put one behind the gateway, "+
		"write servers: {NAME: {backend: URL}} or {command: […]} in %s, and run `usher reload`", err, file)
}

// addedServerReport tells the operator how to prove that a new server's domain is theirs,
// and what to do if they meant the gateway.
func addedServerReport(server operator.Server, file string) report {
	r := sentence(server, "Added %s, as a server that checks Usher's tokens itself.", server.Name)
	r.addLines("No token is issued for it until its domain publishes this line:",
		"", "  "+server.Proof, "", "in the file "+server.ProofURL)
	if server.ProofRecord != "" {
		r.addLines("or in the DNS TXT record " + server.ProofRecord)
	}
	r.addLines("", "Then run `usher server verify "+server.Name+"`.")
	r.addLines("", "Did you mean to put it behind the gateway? That needs no proof. Add this to "+file+":",
		"", "  servers:", "    "+server.Name+":", "      backend: "+server.Resource,
		"", "Then run `usher server remove "+server.Name+"` and `usher reload`.")
	return r
}
