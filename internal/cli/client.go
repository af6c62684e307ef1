package cli

import (
	"context"
	"errors"
	"reflect"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/identity/names"
	"github.com/usher-mcp/usher/internal/store"
)

func clientCommand() *cobra.Command {
	return group("client", "Manage OAuth clients",
		clientAdd(), clientList(), clientShow(), clientSet(), clientSecret(), clientDelete())
}

// clientFlags adds the flags that add and set share.
func clientFlags(cmd *cobra.Command, change *operator.ClientChange) {
	flags := cmd.Flags()
	flags.StringArrayVar(&change.GrantTypes, "grant", nil,
		"a `GRANT` that it may use; a new client has authorization_code and refresh_token")
	flags.StringArrayVar(&change.RedirectURIs, "redirect-uri", nil, "a redirect `URI`")
	flags.StringArrayVar(&change.Resources, "resource", nil, "the `URL` of an MCP server that it may ask for")
	flags.StringVar(&change.KeysURL, "jwks-uri", "",
		"the `URL` of its public keys, with which it authenticates in place of a secret")
	flags.Func("jwks", "a `FILE` with those keys, as a JWK Set", fileFlag(&change.Keys))
	flags.Func("certificate", "a `FILE` with its TLS certificate, with which it authenticates in place of a secret",
		fileFlag(&change.Certificate))
	flags.Func("access-ttl", ttlUsage("tokens.access_ttl"), durationFlag(&change.AccessTTL))
	flags.Func("refresh-idle-ttl", ttlUsage("tokens.refresh_idle_ttl"), durationFlag(&change.RefreshIdleTTL))
	flags.Func("refresh-max-ttl", ttlUsage("tokens.refresh_max_ttl"), durationFlag(&change.RefreshMaxTTL))
	flags.StringArrayVar(&change.Scopes, "scope", nil, "a `SCOPE` that it may be given; with none there is no limit")
	flags.BoolFunc("no-pkce", "let a client with a secret or a key leave PKCE out; --no-pkce=false undoes it",
		func(text string) error {
			value, err := strconv.ParseBool(text)
			if err != nil {
				return errors.New("give true or false")
			}
			change.NoPKCE = &value
			return nil
		})
}

// ttlUsage returns the help of a flag that gives a client its own value for setting.
func ttlUsage(setting string) string {
	return "its own `DURATION` for " + setting + "; 0 goes back to the setting"
}

func clientAdd() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "add NAME",
		Short: "Add a client whose client_id is NAME",
		Args:  argCount(1, 1),
		Example: "  usher client add app --redirect-uri https://app.example.com/callback " +
			"--resource https://mcp.example.com/mcp",
	}
	var change operator.ClientChange
	clientFlags(cmd, &change)
	public := cmd.Flags().Bool("public", false, "give it no secret, as for an app on a user's device")
	return withOperator(cmd, func(ctx context.Context, s *operator.Service, args []string) (report, error) {
		c, err := s.AddClient(ctx, args[0], *public, change)
		if err != nil {
			return report{}, err
		}
		warnOfResources(cmd, s, c)
		return clientReport(c), nil
	})
}

func clientSet() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "set ID",
		Short: "Change a client",
		Args:  argCount(1, 1),
		Long: `Change a client. A list's flag replaces the whole list: ` +
			`repeat it for more entries, or give "" for none.`,
	}
	var change operator.ClientChange
	clientFlags(cmd, &change)
	name := cmd.Flags().String("name", "", "the `NAME` that the consent page shows")
	disabled := cmd.Flags().Bool("disabled", false,
		"stop the client and its tokens from working; --disabled=false undoes it")
	return withOperator(cmd, func(ctx context.Context, s *operator.Service, args []string) (report, error) {
		if cmd.Flags().Changed("name") {
			change.Name = name
		}
		if cmd.Flags().Changed("disabled") {
			change.Disabled = disabled
		}
		if reflect.ValueOf(change).IsZero() {
			return report{}, errors.New("nothing to change; `usher client set --help` lists the flags")
		}
		change.GrantTypes = replacementList(change.GrantTypes)
		change.RedirectURIs = replacementList(change.RedirectURIs)
		change.Resources = replacementList(change.Resources)
		change.Scopes = replacementList(change.Scopes)
		c, err := s.SetClient(ctx, args[0], change)
		warnOfResources(cmd, s, c)
		return clientReport(c), err
	})
}

// warnOfResources warns if c's list of servers does something else than it seems to.
func warnOfResources(cmd *cobra.Command, s *operator.Service, c operator.Client) {
	for _, resource := range s.UnknownResources(cmd.Context(), c) {
		warn(cmd, "%s is not among the servers that `usher server list` shows, "+
			"so no token is issued for it yet", resource)
	}
	for _, resource := range s.ClosedResources(cmd.Context(), c) {
		warn(cmd, "%s is not in registration.resources, so a self-registered client gets no token for it", resource)
	}
	for _, merge := range s.MergesWithoutMembers(cmd.Context(), c) {
		warn(cmd, "the client may ask for the merge %s but for none of its members, so it gets nothing there; "+
			"add a --resource for each that it may reach: %s", merge.Name, strings.Join(merge.Members, ", "))
	}
	selfRegistered := c.Source == store.SourceRegistration || c.Source == store.SourceDocument
	if selfRegistered && len(c.Resources) == 0 && cmd.Flags().Changed("resource") {
		warn(cmd, "the client has no list of its own now, so it may ask for all that registration.resources allows")
	}
	if c.Source == store.SourceOperator && len(c.Resources) == 0 {
		warn(cmd, "the client has no --resource, so it may ask for no server; "+
			"run `usher client set %s --resource URL`", c.ID)
	}
}

func clientList() *cobra.Command {
	cmd := &cobra.Command{Use: "list", Short: "List clients, self-registered ones too", Args: argCount(0, 0)}
	return withOperator(cmd, func(ctx context.Context, s *operator.Service, _ []string) (report, error) {
		clients, err := operator.All(ctx, s.Clients, func(c operator.Client) string { return c.ID })
		return table(clients, "CLIENT_ID SOURCE TYPE STATUS CREATED USED_BY NAME", clientRow), err
	})
}

func clientRow(c operator.Client) []string {
	return []string{
		c.ID, c.Source, clientType(c), statusName(c.Disabled), formatTime(c.CreatedAt),
		c.UsedBy(), names.Quote(c.Name, c.Names.SelfDeclared),
	}
}

func clientShow() *cobra.Command {
	cmd := &cobra.Command{Use: "show ID", Short: "Show a client", Args: argCount(1, 1)}
	return withOperator(cmd, func(ctx context.Context, s *operator.Service, args []string) (report, error) {
		c, err := s.ClientWithUsers(ctx, args[0])
		return clientReport(c), err
	})
}

func clientSecret() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "secret ID",
		Short: "Replace a client's secret; the old one stops working",
		Args:  argCount(1, 1),
	}
	return withOperator(cmd, func(ctx context.Context, s *operator.Service, args []string) (report, error) {
		c, err := s.NewClientSecret(ctx, args[0])
		return clientReport(c), err
	})
}

func clientDelete() *cobra.Command {
	cmd := &cobra.Command{Use: "delete ID", Short: "Delete a client and revoke its grants", Args: argCount(1, 1)}
	return withOperator(cmd, func(ctx context.Context, s *operator.Service, args []string) (report, error) {
		err := s.DeleteClient(ctx, args[0])
		return changeReport("client", args[0], "deleted"), err
	})
}

func clientType(c operator.Client) string {
	if c.Public {
		return "public"
	}
	return "confidential"
}

func clientReport(c operator.Client) report {
	rows := [][]string{
		{"client_id", c.ID},
		{"name", names.Quote(c.Name, c.Names.SelfDeclared)},
		{"source", c.Source},
		{"type", clientType(c)},
		{"status", statusName(c.Disabled)},
		{"grants", strings.Join(c.GrantTypes, " ")},
		{"redirect_uris", strings.Join(c.RedirectURIs, " ")},
		{"resources", strings.Join(c.Resources, " ")},
		{"scopes", strings.Join(c.Scopes, " ")},
		{"created", formatTime(c.CreatedAt)},
	}
	if c.UserCount > 0 {
		rows = append(rows, []string{"used_by", c.UsedBy()})
	}
	if c.NoPKCE {
		rows = append(rows, []string{"pkce", "optional, unless the profile is strict"})
	}
	addTTL := func(name string, seconds int64) {
		if seconds > 0 {
			ttl := time.Duration(seconds) * time.Second
			rows = append(rows, []string{name, ttl.String()})
		}
	}
	addTTL("access_ttl", c.AccessTTL)
	addTTL("refresh_idle_ttl", c.RefreshIdleTTL)
	addTTL("refresh_max_ttl", c.RefreshMaxTTL)
	r := report{value: c, rows: rows}
	if c.Secret != "" {
		r.rows = append(r.rows, []string{"client_secret", c.Secret})
		r.addLines("", "The secret is shown only now.")
	}
	return r
}
