package cli

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/identity/names"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

func grantCommand() *cobra.Command {
	return group("grant", "Manage grants: one for each login of a user through a client, or personal token",
		grantAdd(), grantList(), grantRevoke())
}

func grantList() *cobra.Command {
	cmd := &cobra.Command{Use: "list", Short: "List grants, newest first", Args: argCount(0, 0)}
	var filter operator.GrantFilter
	cmd.Flags().StringVar(&filter.User, "user", "", "only the grants of the user with this `NAME` or address")
	cmd.Flags().StringVar(&filter.Client, "client", "", "only the grants of the client with this `ID` or name")
	return withOperator(cmd, func(ctx context.Context, s *operator.Service, _ []string) (report, error) {
		notes, err := s.ResolveGrantFilter(ctx, &filter)
		if err != nil {
			return report{}, err
		}
		printNotes(cmd, notes)
		readPage := func(ctx context.Context, page operator.Page) ([]operator.Grant, error) {
			return s.Grants(ctx, filter, page)
		}
		grants, err := operator.All(ctx, readPage, func(g operator.Grant) string { return g.ID })
		return table(grants, "ID USER CLIENT_ID SERVERS CREATED USED EXPIRES CLIENT_NAME", grantRow), err
	})
}

func grantRow(g operator.Grant) []string {
	servers := strings.Join(policy.Resources(g.Access), ",")
	used := formatTime(g.UsedAt)
	if g.Unused {
		used = "never"
	}
	user := ""
	if g.User != "" {
		user = g.UserNames.String()
	}
	return []string{
		g.ID, user, g.ClientID, servers, formatTime(g.CreatedAt), used, formatTime(g.ExpiresAt),
		names.Quote(g.ClientName, g.ClientSelfDeclared),
	}
}

func grantRevoke() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "revoke [ID | TOKEN]",
		Short: "Revoke one grant, or all those of a user or a client",
		Args:  argCount(0, 1),
	}
	var filter operator.GrantFilter
	cmd.Flags().StringVar(&filter.User, "user", "", "only the grants of the user with exactly this `NAME`")
	cmd.Flags().StringVar(&filter.Client, "client", "", "only the grants of the client `ID`")
	return withOperator(cmd, func(ctx context.Context, s *operator.Service, args []string) (report, error) {
		// A script's unset variable must not widen what is revoked.
		if slices.Contains(args, "") || isGivenEmpty(cmd, "user") || isGivenEmpty(cmd, "client") {
			return report{}, errors.New("the grant id, --user or --client is empty; give it a value, or leave it out")
		}
		if len(args) > 0 {
			filter.ID = args[0]
		}
		grants, err := s.RevokeGrants(ctx, filter)
		if err != nil {
			return report{}, err
		}
		noun := "grants"
		if len(grants) == 1 {
			noun = "grant"
		}
		besides := ""
		onlyByClient := filter == operator.GrantFilter{Client: filter.Client}
		if onlyByClient && !strings.HasPrefix(filter.Client, store.PersonalClientPrefix) {
			besides = ", and any tokens that the client holds for itself"
		}
		return sentence(grants, "%d %s revoked%s", len(grants), noun, besides), nil
	})
}
