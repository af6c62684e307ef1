package explain

import (
	"context"

	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/servers/catalog"
)

// This file is for a server with user_auth, whose tools are those that the user's own link has shown.

const machineHasNoLink = stoppedError("this server needs a user's own linked account, and a machine client has none")

// withUserTools returns in with the stored tools of its caller.
func (e *Explainer) withUserTools(ctx context.Context, in inquiry) (inquiry, error) {
	own, err := catalog.LoadUser(ctx, e.Operator.Store, in.Server, in.caller.Subject)
	if err != nil {
		return inquiry{}, err
	}
	in.Protected = in.WithCatalog(own.Catalog)
	in.isWithheld = own.IsWithheld
	in.lacksLink = own.LinkID == ""
	if in.Server.ToolChanges == policy.ChangesBlock && own.Catalog != nil {
		in.waiting = own.Waiting()
	}
	return in, nil
}

func (in inquiry) needsLink(verdict Verdict) bool { return in.lacksLink && verdict.Allowed }

const undecidedReason = "that depends on the user's own list of tools, which Usher does not have yet"

// undecided returns the answer about a tool that is refused only because the caller's tools are not known.
func (in inquiry) undecided(tool string) (_ Verdict, isUndecided bool) {
	s := in.Server
	if !s.LacksUserTools() || !s.MayAllowTool(in.caller.Who, tool) {
		return Verdict{}, false
	}
	hasRefusedArguments := in.CouldUse(in.caller, policy.Tools, tool) && !in.needsSchema(tool)
	if hasRefusedArguments && !s.RulesNameReadTools() {
		return Verdict{}, false
	}
	return Verdict{Tool: tool, Reason: undecidedReason, Undecided: true}, true
}

// needsSchema reports whether a rule for the tool has a condition that no unlisted tool can meet.
func (in inquiry) needsSchema(tool string) bool {
	for i := range in.Server.RulesForTool(in.caller.Who, tool) {
		rule := &in.Server.Rules[i]
		for argument := range rule.Arguments {
			if resource.CheckToolTakes(in.Server, rule, tool, argument) != nil {
				return true
			}
		}
	}
	return false
}

func (in inquiry) noteOnLink() string {
	switch {
	case in.lacksLink:
		return "The user has not linked an account for this server, so none of their tools is known."
	case in.Server.LacksUserTools():
		return "The user has linked an account, but Usher has not listed the tools with it yet."
	}
	return "The tools are those that the user's linked account last showed. Calls also need that link to work."
}
