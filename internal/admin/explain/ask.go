package explain

import (
	"context"

	"github.com/usher-mcp/usher/internal/identity/names"
	"github.com/usher-mcp/usher/internal/policy"
)

// Ask is Explain for a question that somebody has typed. It also finds the user by an address or a declared name,
// and the answer's notes begin with who was meant.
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
	user := directory.User(q.User)
	if len(notes) == 0 && user.HasAlias() {
		notes = append(notes, "The user is "+user.Name+" ("+user.Alias()+").")
	}
	answer.Aliases = user.Aliases()
	answer.Notes = append(notes, answer.Notes...)
	return answer, nil
}
