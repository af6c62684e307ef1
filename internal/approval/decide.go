package approval

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

// Operator stands for a user's name where the command line has decided. No user can have that name.
const Operator = "the operator"

// IsCaller reports whether user made the call that a is for.
func IsCaller(user *store.User, a *store.Approval) bool { return user.ID == a.Account }

// MayDecide reports whether the servers' settings let user decide on a. Administrators have no special right.
func MayDecide(servers policy.Servers, user *store.User, a *store.Approval) bool {
	server := servers.Find(a.Resource)
	switch {
	case server == nil:
		return false
	case IsCaller(user, a):
		return server.MayApproveOwn(user.Who(), a.Tool)
	}
	return server.MayApproveOthers(user.Who(), a.Tool)
}

// Pending lists everybody's calls that wait for a decision, oldest first.
func (s *Service) Pending(ctx context.Context) ([]*store.Approval, error) {
	return s.store.PendingApprovals(ctx)
}

// Decide allows or denies a pending call, and audits that. by is a user for whom MayDecide holds, or Operator.
// It returns store.ErrNotFound if the call has been decided meanwhile, or has expired.
func (s *Service) Decide(ctx context.Context, a *store.Approval, allow bool, by string) error {
	if err := s.store.DecideApproval(ctx, a.ID, allow, by, time.Now().Add(Lifetime)); err != nil {
		return err
	}
	decision := store.ApprovalDenied
	if allow {
		decision = store.ApprovalAllowed
	}
	s.audit.Record(ctx, audit.Event{
		Type:   audit.ApprovalDecided,
		User:   CallerName(a),
		Client: a.ClientID,
		Server: a.Resource,
		Tool:   a.Tool,
		Detail: fmt.Sprintf("approval %s %s; by %s", a.ID, decision, by),
	})
	return nil
}

// CallerName returns the name of the user who made a call, or client:ID for a machine.
func CallerName(a *store.Approval) string { return cmp.Or(a.User, a.Account) }
