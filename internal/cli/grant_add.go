package cli

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/app"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/web/snippets"
)

// defaultTokenTTL applies without --expires, unless personal_tokens.max_ttl is less.
const defaultTokenTTL = 90 * 24 * time.Hour

func grantAdd() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "add (--user NAME | --client ID) --server NAME",
		Short: "Make a personal token, for a program that can send only a fixed header",
		Args:  argCount(0, 0),
	}
	var request app.GrantRequest
	var scopes []string
	var ttl *time.Duration
	flags := cmd.Flags()
	flags.StringVar(&request.User, "user", "", "the token acts as the user `NAME`")
	flags.StringVar(&request.Client, "client", "", "the token acts as the machine client `ID`")
	flags.StringVar(&request.Server, "server", "", "the one server that it is for, by `NAME` or URL")
	flags.StringArrayVar(&scopes, "scope", nil, "a `SCOPE` of the token; repeatable (default the server's)")
	flags.StringVar(&request.Name, "name", "unnamed", "`TEXT` that says what the token is for")
	flags.Func("expires", "how long it lasts, a `DURATION` within personal_tokens.max_ttl (default 90d)",
		durationFlag(&ttl))

	run := func(ctx context.Context, cfg *config.Config, s *operator.Service, _ []string) (report, error) {
		if err := checkGrantFlags(request, scopes); err != nil {
			return report{}, err
		}
		request.Scopes = strings.Fields(strings.Join(scopes, " "))
		request.TTL = min(defaultTokenTTL, cfg.PersonalTokens.MaxTTL)
		if ttl != nil {
			request.TTL = *ttl
		}
		added, err := app.AddGrant(ctx, cfg, s, request)
		if err != nil {
			return report{}, err
		}
		for _, warning := range added.Warnings {
			warn(cmd, "%s", warning)
		}
		return addedGrantReport(added), nil
	}
	return withOperatorAndConfig(cmd, run)
}

func checkGrantFlags(request app.GrantRequest, scopes []string) error {
	isBlank := func(scope string) bool { return strings.TrimSpace(scope) == "" }
	switch {
	case (request.User == "") == (request.Client == ""):
		return errors.New("give either --user NAME or --client ID")
	case request.Server == "":
		return errors.New("give --server NAME; `usher server list` shows the names")
	case slices.ContainsFunc(scopes, isBlank): // A script's unset variable must not select the default scopes.
		return errors.New("--scope is empty; give it a value, or leave it out")
	case oauth.HasPersonalToken(strings.Join(scopes, " ")):
		return errors.New("--scope holds a personal token")
	}
	return nil
}

func addedGrantReport(added app.AddedGrant) report {
	r := report{value: added.NewToken, rows: [][]string{
		{"token", added.Token},
		{"grant", added.ID},
		{"server", added.Server.Resource},
		{"scopes", strings.Join(added.Access[0].Scopes, " ")},
		{"expires", formatTime(added.ExpiresAt)},
	}}
	r.addLines("", "The token is shown only this once.")
	for _, snippet := range snippets.WithToken(added.Server.Name, added.Server.Resource, added.Token) {
		r.addLines("", snippet.Host+", in "+snippet.Where+":", "  "+snippet.Text)
	}
	return r
}
