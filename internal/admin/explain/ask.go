package explain

import (
	"context"

	"github.com/usher-mcp/usher/internal/identity/names"
	"github.com/usher-mcp/usher/internal/policy"
)

// Ask is Explain for a question that somebody has typed. It also finds the user by an address or a declared name,
// and adds the user's names to the answer.
func (e *Explainer) Ask(ctx context.Context, server *policy.Server, q Question) (Answer, error) {
	notes, err := e.Operator.ResolveUser(ctx, &q.User)
	if err != nil {
		return Answer{}, err
	}
	answer, err := e.Explain(ctx, server, q)
	if err != nil {
		return Answer{}, err
	}
	directory, err := names.Lookup(ctx, e.Operator.Store, []string{q.User}, nil)
	if err != nil {
		return Answer{}, err
	}
	answer.UserNames = directory.User(q.User)
	answer.Aliases = answer.UserNames.Aliases()
	answer.UserNotes = notes
	return answer, nil
}
