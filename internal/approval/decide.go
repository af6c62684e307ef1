package approval

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/identity/names"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

// Operator decides from the command line. No user can have that name.
var Operator = store.Decider{Name: "the operator"}

// ErrVoid means that whoever allowed a call has lost the right to since. Its approval has been deleted.
var ErrVoid = errors.New("its approver may no longer decide on it")

// IsCaller reports whether user made the call that a is for.
func IsCaller(user *store.User, a *store.Approval) bool { return user.ID == a.Account }

// MayDecide reports whether user may decide on a. server is that of a, or nil if it is gone.
// Administrators have no special right.
func MayDecide(server *policy.Server, user *store.User, a *store.Approval) bool {
	if server == nil || user.Disabled {
		return false
	}
	server = server.ForUser(a.Account) // the caller's own tools say which entries of approve apply
	if IsCaller(user, a) {
		return server.MayApproveOwn(user.Who(), a.Tool)
	}
	return server.MayApproveOthers(user.Who(), a.Tool)
}

// voidIfRightLost returns nil if whoever allowed a could do so now too. Otherwise it deletes a, and returns ErrVoid.
func (s *Service) voidIfRightLost(ctx context.Context, server *policy.Server, a *store.Approval) error {
	if a.DecidedBy == Operator {
		return nil
	}
	approver, err := s.store.User(ctx, a.DecidedBy.ID)
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return err
	}
	if err == nil && MayDecide(server, approver, a) {
		return nil
	}
	if err := s.store.DeleteApproval(ctx, a.ID); err != nil {
		return err
	}
	return fmt.Errorf("approval %s by %s is void: %w", a.ID, a.DecidedBy.Name, ErrVoid)
}

// Pending lists everybody's calls that wait for a decision, oldest first.
func (s *Service) Pending(ctx context.Context) ([]*store.Approval, error) {
	return s.store.PendingApprovals(ctx)
}

// Decide allows or denies a pending call, and audits that. by is a user for whom MayDecide holds, or Operator.
// It returns store.ErrNotFound if the call has been decided meanwhile, or has expired.
func (s *Service) Decide(ctx context.Context, a *store.Approval, allow bool, by store.Decider) error {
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
		Detail: fmt.Sprintf("approval %s %s; by %s", a.ID, decision, by.Name),
	})
	return nil
}

// CallerName returns the name of the user who made a call, or client:ID for a machine.
func CallerName(a *store.Approval) string { return cmp.Or(a.User, a.Account) }

// CallerNames returns what the caller was called at the time of the call.
func CallerNames(a *store.Approval) names.User {
	return names.User{Name: CallerName(a), Provider: a.UserProvider, Email: a.UserEmail, Declared: a.UserDeclaredName}
}

// ClientNames is CallerNames for the client.
func ClientNames(a *store.Approval) names.Client {
	client := names.Client{ID: a.ClientID, Name: a.ClientName}
	client.SelfDeclared = a.SelfRegistered || client.IsToken()
	return client
}
