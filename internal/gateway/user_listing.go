package gateway

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/identity/linked"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/servers/catalog"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/support/mask"
)

// This file makes one listing with one user's link.

// maxUserListingSize bounds one user's definitions together, and each reply that they come in may be twice as long.
const maxUserListingSize = 4 << 20

var errNotAdmitted = errors.New("no rule names the user")

// listForUser lists the tools with the link that has this id, and stores them.
func (s *server) listForUser(ctx context.Context, userID, linkID string) error {
	bounded, cancel := context.WithTimeout(ctx, listTimeout)
	defer cancel()
	user, err := s.Catalogs.User(bounded, userID)
	if err != nil {
		return err
	}
	if !s.protected.Server.AllowsCaller(user.Who()) {
		return errNotAdmitted
	}
	tools, err := s.listAs(bounded, user, linkID)
	if err == nil {
		err = s.users.NoteListing(ctx, catalog.Reader{Account: userID, User: user.Name}, linkID, tools)
	}
	isWorthLogging := err != nil && !needsUser(err) && !errors.Is(err, store.ErrNotFound) && ctx.Err() == nil
	if isWorthLogging {
		s.users.logFailure.Do(func() {
			s.log.Warn("a user's tools could not be listed", "server", s.name, "user", user.Name,
				"error", fmt.Sprintf("%.500s", err))
		})
	}
	return err
}

// listAs returns each tool's definition, without the user's credential.
func (s *server) listAs(ctx context.Context, user *store.User, linkID string) ([][]byte, error) {
	caller := &resource.Caller{
		Who:      user.Who(),
		Subject:  user.ID,
		Name:     user.Name,
		ClientID: catalogCaller.ClientID, // so that a command's listing has a process of its own
		Scopes:   catalogCaller.Scopes,
	}
	sender, err := s.senderFor(ctx, caller)
	if err != nil {
		return nil, err
	}
	if sender.credential.LinkID != linkID {
		return nil, fmt.Errorf("the user has linked again: %w", store.ErrNotFound)
	}
	asUser := &listingUser{caller: caller, sender: sender}
	tools, err := toolSource{backend: s.backend, user: asUser, offersRoots: s.config.ClientRoots}.list(ctx)

	asUser.mu.Lock() // the SDK may still be ending its session
	defer asUser.mu.Unlock()
	masker := sender.masker()
	switch {
	case err == nil:
	case asUser.refusal != nil:
		return nil, asUser.refusal
	case errors.Is(err, backend.ErrBusy):
		return nil, fmt.Errorf("%w; see max_processes", err)
	default:
		return nil, errors.New(masker.Text(err.Error()))
	}
	for i, definition := range tools {
		tools[i] = maskDefinition(masker, definition)
	}
	return tools, nil
}

// maskDefinition hides a credential that a tool's definition quotes. A user chooses their key, and must not change
// with it what rules see. So a key that is a word of the definition's own, such as the tool's name, is left there.
func maskDefinition(masker mask.Masker, definition []byte) []byte {
	masked := masker.JSON(definition)
	if bytes.Equal(masked, definition) {
		return definition
	}
	before := mcpwire.ReadTool(definition)
	after := mcpwire.ReadTool(masked)
	isSameTool := before.Name == after.Name && before.ReadOnly == after.ReadOnly
	hasSameArguments := slices.EqualFunc(mcpwire.ArgumentsOf(definition), mcpwire.ArgumentsOf(masked), slices.Equal)
	if !isSameTool || !hasSameArguments {
		return definition
	}
	return masked
}

// listingUser sends the requests of one listing as one user.
type listingUser struct {
	caller *resource.Caller

	mu      sync.Mutex
	sender  *userSender
	refusal error // the latest for which needsUser holds; the SDK may not pass it on
}

// send sends nothing more once the link is broken, although the SDK goes on to try other transports.
func (u *listingUser) send(ctx context.Context, r *backend.Request) (*http.Response, error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if errors.Is(u.refusal, linked.ErrBroken) || errors.Is(u.refusal, linked.ErrNotLinked) {
		return nil, u.refusal
	}
	r.Caller = u.caller
	reply, err := u.sender.send(ctx, r)
	if needsUser(err) {
		u.refusal = err
	}
	if err != nil {
		return nil, err
	}
	reply.Body = http.MaxBytesReader(nil, reply.Body, 2*maxUserListingSize)
	return reply, nil
}
