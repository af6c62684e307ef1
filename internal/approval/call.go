package approval

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/identity/names"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/store"
)

const (
	maxContent  = 256 << 10
	maxToolName = 256
)

// ErrTooLarge means that a call is more than Usher stores for a person to read.
var ErrTooLarge = fmt.Errorf(
	"a call that needs approval may have %d KiB of arguments, and %d bytes in the tool's name",
	maxContent>>10, maxToolName)

// Call is what an approval is for.
type Call struct {
	Caller *resource.Caller
	Server *policy.Server
	Tool   string
	Content
}

// Content is all that a caller can choose about a tool's call, but for _meta. It is stored only sealed.
type Content struct {
	Arguments []byte   // JSON; nil if the call has none
	Params    []byte   // the other members of params, as a JSON object; nil if there are none
	Passed    []Passed // in a fixed order
}

// Passed is one value of a header or a query parameter that the gateway passes on.
type Passed struct {
	Where string // such as "header X-Read-Only"
	Value string
}

// Digest is the same for two calls only if they are identical: apart from white space, the spelling of strings and
// the order of members, no server can tell them apart. It may return ErrTooLarge.
func (s *Service) Digest(call *Call) (string, error) {
	size := len(call.Arguments) + len(call.Params)
	for _, passed := range call.Passed {
		size += len(passed.Where) + len(passed.Value)
	}
	if size > maxContent || len(call.Tool) > maxToolName {
		return "", ErrTooLarge
	}
	content, err := call.encode(mcpwire.Canonical)
	if err != nil {
		return "", err
	}
	owner := call.Caller.Owner()
	identity := fmt.Sprintf("%q %q %q %q\n", owner.User, owner.Client, call.Server.Resource, call.Tool)
	return s.digester.MAC(identity + string(content)), nil
}

// Hold returns the approval of the call with this digest, which is pending, allowed or denied.
// If there is none it adds one, and tells the webhook. It may return store.ErrTooManyApprovals.
func (s *Service) Hold(ctx context.Context, call *Call, digest string) (*store.Approval, error) {
	existing, err := s.store.ApprovalOfCall(ctx, digest)
	if !errors.Is(err, store.ErrNotFound) {
		return existing, err
	}
	added, err := s.describe(ctx, call)
	if err != nil {
		return nil, err
	}
	content, err := call.encode(mcpwire.Compact)
	if err != nil {
		return nil, err
	}
	stored, err := s.store.AddApproval(ctx, added, digest, s.sealer.Seal(content, added.ID))
	if err != nil {
		return nil, err
	}
	if stored.ID == added.ID && s.webhook != nil { // otherwise an identical call was first
		_, isListed := call.Server.Catalog.Tool(call.Tool)
		s.webhook.announce(stored, s.Link(stored.ID), isListed)
	}
	return stored, nil
}

// describe returns a new approval for call, with what its page says about the caller.
func (s *Service) describe(ctx context.Context, call *Call) (*store.Approval, error) {
	client, err := s.clientOf(ctx, call.Caller)
	if err != nil {
		return nil, err
	}
	now := time.Now().UTC()
	a := &store.Approval{
		ID:             rand.Text(),
		Account:        call.Caller.Subject,
		ClientID:       client.ID,
		ClientName:     oauth.DisplayName(client.Name),
		SelfRegistered: client.SelfRegistered(),
		Server:         call.Server.Name,
		Resource:       call.Server.Resource,
		Tool:           call.Tool,
		CreatedAt:      now,
		ExpiresAt:      now.Add(Lifetime),
	}
	if call.Caller.Machine != "" {
		return a, nil
	}
	user, err := s.store.User(ctx, call.Caller.Subject)
	if err != nil {
		return nil, err
	}
	a.User = user.Name
	aliases := names.OfUser(user).Aliases()
	a.UserProvider = user.Provider
	a.UserEmail = aliases.UserEmail
	a.UserDeclaredName = aliases.UserDeclaredName
	return a, nil
}

// clientOf returns the caller's client. A user's personal token has none, and stands in for one under its own name.
func (s *Service) clientOf(ctx context.Context, caller *resource.Caller) (*store.Client, error) {
	grantID, isToken := store.PersonalGrantOf(caller.ClientID)
	if !isToken {
		return s.store.Client(ctx, caller.ClientID)
	}
	grant, err := s.store.Grant(ctx, grantID)
	if err != nil {
		return nil, err
	}
	return grant.StandInClient(), nil
}

// Spend uses up an allowed approval, and returns the arguments as the approver saw them.
// Of all who try, on any replica, one succeeds. The others get store.ErrNotFound. It may return ErrVoid.
func (s *Service) Spend(ctx context.Context, server *policy.Server, a *store.Approval) (arguments []byte, _ error) {
	content, err := s.Content(ctx, a.ID)
	if err != nil {
		return nil, err
	}
	if err := s.voidIfRightLost(ctx, server, a); err != nil {
		return nil, err
	}
	if err := s.store.SpendApproval(ctx, a.ID, time.Now().Add(Lifetime)); err != nil {
		return nil, err
	}
	return content.Arguments, nil
}

// SpendFollowUp is Spend for the nth time that an approved call is sent again, with an answer for its server.
func (s *Service) SpendFollowUp(ctx context.Context, server *policy.Server, id string, n int) (*store.Approval, error) {
	a, err := s.store.Approval(ctx, id)
	if err != nil {
		return nil, err
	}
	if err := s.voidIfRightLost(ctx, server, a); err != nil {
		return nil, err
	}
	return a, s.store.SpendFollowUp(ctx, id, n)
}

// Content opens what an approval is for. It returns store.ErrNotFound unless that is pending or allowed.
func (s *Service) Content(ctx context.Context, id string) (Content, error) {
	sealed, err := s.store.SealedArguments(ctx, id)
	if err != nil {
		return Content{}, err
	}
	encoded, err := s.sealer.Open(sealed, id)
	if err != nil {
		return Content{}, fmt.Errorf("the arguments of approval %s: %w", id, err)
	}
	return decodeContent(encoded)
}

// encode writes c as lines: the arguments, the params, and each value that is passed on.
// format must put JSON on one line.
func (c Content) encode(format func([]byte) ([]byte, error)) ([]byte, error) {
	arguments, argumentsErr := format(c.Arguments)
	params, paramsErr := format(c.Params)
	encoded := fmt.Appendf(nil, "%s\n%s", arguments, params)
	for _, passed := range c.Passed {
		encoded = fmt.Appendf(encoded, "\n%q %q", passed.Where, passed.Value)
	}
	return encoded, errors.Join(argumentsErr, paramsErr)
}

// decodeContent is the inverse of encode.
func decodeContent(encoded []byte) (c Content, _ error) {
	arguments, rest, _ := bytes.Cut(encoded, []byte("\n"))
	params, rest, _ := bytes.Cut(rest, []byte("\n"))
	if len(arguments) > 0 {
		c.Arguments = arguments
	}
	if len(params) > 0 {
		c.Params = params
	}
	for line := range strings.Lines(string(rest)) {
		var passed Passed
		if _, err := fmt.Sscanf(line, "%q %q", &passed.Where, &passed.Value); err != nil {
			return Content{}, err
		}
		c.Passed = append(c.Passed, passed)
	}
	return c, nil
}
