package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/usher-mcp/usher/internal/admin/operator"
	"github.com/usher-mcp/usher/internal/app"
	"github.com/usher-mcp/usher/internal/approval"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/identity/names"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/store"
)

func approvalCommand() *cobra.Command {
	return group("approval", "List, allow and deny the calls that wait for a person",
		approvalList(),
		approvalDecide("allow ID", "Let a call run once, when its client sends it again", store.ApprovalAllowed),
		approvalDecide("deny ID", "Refuse a call", store.ApprovalDenied))
}

// withApprovals is withOperator for work on held calls.
func withApprovals(
	cmd *cobra.Command, op func(context.Context, *approval.Service, []string) (report, error),
) *cobra.Command {
	run := func(ctx context.Context, cfg *config.Config, s *operator.Service, args []string) (report, error) {
		approvals, err := app.Approvals(ctx, cfg, s)
		if err != nil {
			return report{}, err
		}
		return op(ctx, approvals, args)
	}
	return withOperatorAndConfig(cmd, run)
}

// waitingCall is an entry of usher approval list.
type waitingCall struct {
	ID         string          `json:"id"`
	URL        string          `json:"url"`
	User       string          `json:"user"`
	ClientID   string          `json:"client_id"`
	ClientName string          `json:"client_name,omitempty"`
	Server     string          `json:"server"`
	Tool       string          `json:"tool"`
	Arguments  json.RawMessage `json:"arguments,omitempty"`
	Params     json.RawMessage `json:"other_params,omitempty"`
	Passed     []string        `json:"passed,omitempty"`
	Lookalikes []string        `json:"similar_names,omitempty"`
	CreatedAt  time.Time       `json:"created_at"`
	ExpiresAt  time.Time       `json:"expires_at"`

	names.Aliases
	ClientSelfDeclared bool `json:"client_self_declared,omitempty"`

	userNames   names.User
	clientNames names.Client
}

func approvalList() *cobra.Command {
	cmd := &cobra.Command{Use: "list", Short: "List the calls that wait, oldest first", Args: argCount(0, 0)}
	return withApprovals(cmd, func(ctx context.Context, s *approval.Service, _ []string) (report, error) {
		pending, err := s.Pending(ctx)
		if err != nil {
			return report{}, err
		}
		calls := []waitingCall{}
		for _, a := range pending {
			content, err := s.Content(ctx, a.ID)
			if errors.Is(err, store.ErrNotFound) { // it has just been closed
				continue
			}
			if err != nil {
				return report{}, err
			}
			calls = append(calls, newWaitingCall(a, content, s.Link(a.ID)))
		}
		return table(calls, "ID USER CLIENT SERVER TOOL EXPIRES ARGUMENTS", waitingCallRow), nil
	})
}

func newWaitingCall(a *store.Approval, content approval.Content, link string) waitingCall {
	call := waitingCall{
		ID:         a.ID,
		URL:        link,
		User:       approval.CallerName(a),
		ClientID:   a.ClientID,
		ClientName: a.ClientName,
		Server:     a.Server,
		Tool:       a.Tool,
		Arguments:  content.Arguments,
		Params:     content.Params,
		Lookalikes: mcpwire.Lookalikes(content.Arguments),
		CreatedAt:  a.CreatedAt,
		ExpiresAt:  a.ExpiresAt,

		userNames:   approval.CallerNames(a),
		clientNames: approval.ClientNames(a),
	}
	call.Aliases = call.userNames.Aliases()
	call.ClientSelfDeclared = call.clientNames.SelfDeclared
	for _, passed := range content.Passed {
		call.Passed = append(call.Passed, passed.String())
	}
	return call
}

// waitingCallRow shows the arguments whole or not at all, since a part of them could mislead.
func waitingCallRow(c waitingCall) []string {
	const maxShown = 300
	arguments := approval.ASCII(string(c.Arguments))
	if len(arguments) > maxShown || c.Params != nil || c.Passed != nil || c.Lookalikes != nil {
		arguments = "(more than fits here; see --json)"
	}
	tool := approval.ToolName(c.Tool)
	return []string{
		c.ID, c.userNames.String(), c.clientNames.String(), c.Server, tool, formatTime(c.ExpiresAt), arguments,
	}
}

func approvalDecide(use, short, state string) *cobra.Command {
	cmd := &cobra.Command{Use: use, Short: short, Args: argCount(1, 1)}
	return withApprovals(cmd, func(ctx context.Context, s *approval.Service, args []string) (report, error) {
		id := args[0]
		a, err := s.Find(ctx, id)
		if err == nil {
			err = s.Decide(ctx, a, state == store.ApprovalAllowed, approval.Operator)
		}
		if errors.Is(err, store.ErrNotFound) {
			return report{}, fmt.Errorf("no call with the id %q waits; it may have expired or been decided; "+
				"`usher approval list` shows those that wait", id)
		}
		return changeReport("approval", id, state), err
	})
}
