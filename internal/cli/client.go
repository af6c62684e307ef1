package cli

import (
	"context"
	"errors"
	"os"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/store"
)

func clientCommand() *cobra.Command {
	return group("client", "Manage OAuth clients", clientAdd(), clientList(), clientShow(), clientSet(), clientSecret(), clientDelete())
}

// clientFlags adds the lists that add and set share.
func clientFlags(cmd *cobra.Command, change *operator.ClientChange) {
	flags := cmd.Flags()
	flags.StringArrayVar(&change.Grants, "grant", nil, "a `GRANT` that it may use; a new client has authorization_code and refresh_token")
	flags.StringArrayVar(&change.RedirectURIs, "redirect-uri", nil, "a redirect `URI`")
	flags.StringArrayVar(&change.Resources, "resource", nil, "the `URL` of an MCP server that it may ask for")
	flags.StringVar(&change.KeysURL, "jwks-uri", "", "the `URL` of its public keys, with which it authenticates in place of a secret")
	flags.Func("jwks", "a `FILE` with those keys, as a JWK Set", func(path string) (err error) {
		change.Keys, err = os.ReadFile(path)
		return err
	})
	flags.Func("certificate", "a `FILE` with its TLS certificate, with which it authenticates in place of a secret", func(path string) (err error) {
		change.Certificate, err = os.ReadFile(path)
		return err
	})
	for name, to := range map[string]**time.Duration{"access": &change.AccessTTL, "refresh-idle": &change.RefreshIdleTTL, "refresh-max": &change.RefreshMaxTTL} {
		flags.Func(name+"-ttl", "its own `DURATION` for tokens."+strings.ReplaceAll(name, "-", "_")+"_ttl; 0 goes back to the setting", func(text string) error {
			d, ok := config.ParseDuration(text)
			if *to = &d; !ok {
				return errors.New("write a duration such as 90s, 15m, 12h or 30d")
			}
			return nil
		})
	}
	flags.StringArrayVar(&change.Scopes, "scope", nil, "a `SCOPE` that it may be given; with none there is no ceiling")
}

func clientAdd() *cobra.Command {
	cmd := &cobra.Command{
		Use: "add NAME", Short: "Add a client whose client_id is NAME", Args: between(1, 1),
		Example: "  usher client add app --redirect-uri https://app.example.com/callback --resource https://mcp.example.com/mcp",
	}
	var change operator.ClientChange
	clientFlags(cmd, &change)
	public := cmd.Flags().Bool("public", false, "give it no secret, as for an app on a user's device")
	return operating(cmd, func(ctx context.Context, s *operator.Service, args []string) (report, error) {
		c, err := s.AddClient(ctx, args[0], *public, change)
		warnOfResources(cmd, s, c)
		return clientReport(c), err
	})
}

func clientSet() *cobra.Command {
	cmd := &cobra.Command{
		Use: "set ID", Short: "Change a client", Args: between(1, 1),
		Long: `Change a client. A list's flag replaces the whole list: repeat it for more entries, or give "" for none.`,
	}
	var change operator.ClientChange
	clientFlags(cmd, &change)
	name := cmd.Flags().String("name", "", "the `NAME` that the consent page shows")
	disabled := cmd.Flags().Bool("disabled", false, "stop the client and its tokens from working; --disabled=false undoes it")
	return operating(cmd, func(ctx context.Context, s *operator.Service, args []string) (report, error) {
		if cmd.Flags().Changed("name") {
			change.Name = name
		}
		if cmd.Flags().Changed("disabled") {
			change.Disabled = disabled
		}
		if reflect.ValueOf(change).IsZero() {
			return report{}, errors.New("nothing to change; `usher client set --help` lists the flags")
		}
		for _, list := range []*[]string{&change.Grants, &change.RedirectURIs, &change.Resources, &change.Scopes} {
			if slices.Equal(*list, []string{""}) {
				*list = []string{}
			}
		}
		c, err := s.SetClient(ctx, args[0], change)
		warnOfResources(cmd, s, c)
		return clientReport(c), err
	})
}

func warnOfResources(cmd *cobra.Command, s *operator.Service, c operator.Client) {
	for _, resource := range s.UnknownResources(cmd.Context(), c) {
		warn(cmd, "%s is not among the servers that `usher server list` shows, so no token is issued for it yet", resource)
	}
	if c.Source == store.SourceOperator && len(c.Resources) == 0 {
		warn(cmd, "the client has no --resource, so it may ask for no server; run `usher client set %s --resource URL`", c.ID)
	}
}

func clientList() *cobra.Command {
	cmd := &cobra.Command{Use: "list", Short: "List clients, self-registered ones too", Args: between(0, 0)}
	return operating(cmd, func(ctx context.Context, s *operator.Service, _ []string) (report, error) {
		clients, err := operator.All(ctx, s.Clients, func(c operator.Client) string { return c.ID })
		return table(clients, "CLIENT_ID SOURCE TYPE STATUS CREATED NAME", func(c operator.Client) []string {
			return []string{c.ID, c.Source, clientType(c), status(c.Disabled), when(c.CreatedAt), c.Name}
		}), err
	})
}

func clientShow() *cobra.Command {
	cmd := &cobra.Command{Use: "show ID", Short: "Show a client", Args: between(1, 1)}
	return operating(cmd, func(ctx context.Context, s *operator.Service, args []string) (report, error) {
		c, err := s.Client(ctx, args[0])
		return clientReport(c), err
	})
}

func clientSecret() *cobra.Command {
	cmd := &cobra.Command{Use: "secret ID", Short: "Replace a client's secret; the old one stops working", Args: between(1, 1)}
	return operating(cmd, func(ctx context.Context, s *operator.Service, args []string) (report, error) {
		c, err := s.NewClientSecret(ctx, args[0])
		return clientReport(c), err
	})
}

func clientDelete() *cobra.Command {
	cmd := &cobra.Command{Use: "delete ID", Short: "Delete a client and revoke its grants", Args: between(1, 1)}
	return operating(cmd, func(ctx context.Context, s *operator.Service, args []string) (report, error) {
		return done("client", args[0], "deleted"), s.DeleteClient(ctx, args[0])
	})
}

func clientType(c operator.Client) string { return either(c.Public, "public", "confidential") }

func clientReport(c operator.Client) report {
	rows := [][]string{
		{"client_id", c.ID},
		{"name", c.Name},
		{"source", c.Source},
		{"type", clientType(c)},
		{"status", status(c.Disabled)},
		{"grants", strings.Join(c.Grants, " ")},
		{"redirect_uris", strings.Join(c.RedirectURIs, " ")},
		{"resources", strings.Join(c.Resources, " ")},
		{"scopes", strings.Join(c.Scopes, " ")},
		{"created", when(c.CreatedAt)},
	}
	for i, seconds := range []int64{c.AccessTTL, c.RefreshIdleTTL, c.RefreshMaxTTL} {
		if seconds > 0 {
			rows = append(rows, []string{[]string{"access_ttl", "refresh_idle_ttl", "refresh_max_ttl"}[i], (time.Duration(seconds) * time.Second).String()})
		}
	}
	if c.Secret != "" {
		rows = append(rows, []string{"client_secret", c.Secret}, nil, []string{"The secret is shown only now."})
	}
	return report{c, rows}
}
