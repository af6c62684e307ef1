package cli

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/policy"
)

func grantCommand() *cobra.Command {
	return group("grant", "List and revoke grants: one for each login of a user through a client", grantList(), grantRevoke())
}

func grantFlags(cmd *cobra.Command, f *operator.GrantFilter) {
	cmd.Flags().StringVar(&f.User, "user", "", "only the grants of the user `NAME`")
	cmd.Flags().StringVar(&f.Client, "client", "", "only the grants of the client `ID`")
}

func grantList() *cobra.Command {
	cmd := &cobra.Command{Use: "list", Short: "List grants, newest first", Args: between(0, 0)}
	var f operator.GrantFilter
	grantFlags(cmd, &f)
	return operating(cmd, func(ctx context.Context, s *operator.Service, _ []string) (report, error) {
		page := func(ctx context.Context, p operator.Page) ([]operator.Grant, error) { return s.Grants(ctx, f, p) }
		grants, err := operator.All(ctx, page, func(g operator.Grant) string { return g.ID })
		return table(grants, "ID USER CLIENT_ID SERVERS USED EXPIRES CLIENT_NAME", func(g operator.Grant) []string {
			return []string{g.ID, g.User, g.ClientID, strings.Join(policy.Resources(g.Access), ","), when(g.UsedAt), when(g.ExpiresAt), g.ClientName}
		}), err
	})
}

func grantRevoke() *cobra.Command {
	cmd := &cobra.Command{Use: "revoke [ID]", Short: "Revoke one grant, or all those of a user or a client", Args: between(0, 1)}
	var f operator.GrantFilter
	grantFlags(cmd, &f)
	return operating(cmd, func(ctx context.Context, s *operator.Service, args []string) (report, error) {
		// A script's unset variable must not widen what is revoked.
		if slices.Contains(args, "") || cmd.Flags().Changed("user") && f.User == "" || cmd.Flags().Changed("client") && f.Client == "" {
			return report{}, errors.New("the grant id, --user or --client is empty; give it a value, or leave it out")
		}
		if len(args) > 0 {
			f.ID = args[0]
		}
		grants, err := s.RevokeGrants(ctx, f)
		return sentence(grants, "%d %s revoked%s", len(grants), either(len(grants) == 1, "grant", "grants"),
			either(f == operator.GrantFilter{Client: f.Client}, ", and any tokens that the client holds for itself", "")), err
	})
}
