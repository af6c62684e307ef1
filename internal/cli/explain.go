package cli

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/usher-mcp/usher/internal/admin/explain"
	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/app"
	"github.com/usher-mcp/usher/internal/config"
)

func explainCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "explain --user NAME --server NAME [--tool TOOL [--arguments JSON]]",
		Short: "Say what a user may use on a server, and by which rule",
	}
	var q explain.Question
	flags := cmd.Flags()
	flags.StringVar(&q.User, "user", "", "the user's `NAME` or address, or client:ID for a machine")
	server := flags.String("server", "", "the server's `NAME` or URL")
	flags.StringVar(&q.Tool, "tool", "", "ask about this `TOOL` only")
	flags.StringVar(&q.Arguments, "arguments", "", "ask about a call with these arguments, a `JSON` object")
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if q.User == "" || *server == "" {
			return errors.New("name the user with --user, and the server with --server")
		}
		// With a script's unset variable, the answer would be the yes to a wider question.
		for _, name := range []string{"tool", "arguments"} {
			if isGivenEmpty(cmd, name) {
				return fmt.Errorf("--%s is empty; give it a value, or leave it out", name)
			}
		}
		return errors.Join(argCount(0, 0)(cmd, args), q.Check())
	}
	run := func(ctx context.Context, cfg *config.Config, s *operator.Service, _ []string) (report, error) {
		answer, err := app.Explain(ctx, cfg, s, *server, q)
		printNotes(cmd, answer.UserNotes)
		return explainReport(answer), err
	}
	return withOperatorAndConfig(cmd, run)
}

func explainReport(answer explain.Answer) report {
	r := sentence(answer, "%s: %s", answer.Summary(), answer.Reason)
	r.addLines(answer.Restrictions()...)
	if user := answer.UserNames; user.HasAlias() {
		r.addLines("The user " + user.Name + " is " + user.Alias() + ".")
	}
	if len(answer.Tools) > 0 {
		r.addLines("")
		r.rows = append(r.rows, table(answer.Tools, "TOOL ALLOWED WHY", verdictRow).rows...)
	}
	if len(answer.Rules) > 0 {
		r.addLines("")
		r.rows = append(r.rows, table(answer.Rules, "RULE TOOLS PROMPTS RESOURCES CONDITIONS", givenRow).rows...)
	}
	if len(answer.Notes) > 0 {
		r.addLines("")
		r.addLines(answer.Notes...)
	}
	return r
}

func verdictRow(verdict explain.Verdict) []string {
	why := strings.Join(append([]string{verdict.Reason + "."}, verdict.Restrictions()...), " ")
	return []string{verdict.Tool, verdict.Summary(), strings.TrimSuffix(why, ".")}
}

func givenRow(given explain.Given) []string {
	list := func(entries []string) string { return strings.Join(entries, ", ") }
	return []string{
		given.Label(), list(given.Tools), list(given.Prompts), list(given.Resources), given.Conditions,
	}
}
