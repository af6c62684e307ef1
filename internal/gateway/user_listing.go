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

// listForUser lists the tools with the link of attempt, stores them, and ends attempt. For a merge it then goes on.
func (s *server) listForUser(ctx context.Context, userID string, attempt *userAttempt) {
	bounded, cancel := context.WithTimeout(ctx, listTimeout)
	defer cancel()
	user, err := s.Catalogs.User(bounded, userID)
	if err == nil && !s.protected.Server.AllowsCaller(user.Who()) {
		err = errNotAdmitted
	}
	if err != nil {
		attempt.end(err)
		return
	}
	end := func(err error) {
		s.logFailedListing(ctx, user, err)
		attempt.end(err)
	}
	found, err := s.listAs(bounded, user, attempt.linkID, func(tools [][]byte) {
		end(s.users.NoteListing(ctx, catalog.Reader{Account: userID, User: user.Name}, attempt.linkID, tools))
	})
	if err != nil {
		end(err)
	}
	if found != nil {
		s.noteUserOffer(userID, attempt.linkID, found)
	}
}

func (s *server) logFailedListing(ctx context.Context, user *store.User, err error) {
	if err == nil || needsUser(err) || errors.Is(err, store.ErrNotFound) || ctx.Err() != nil {
		return
	}
	s.users.logFailure.Do(func() {
		s.log.Warn("a user's tools could not be listed", "server", s.name, "user", user.Name,
			"error", fmt.Sprintf("%.500s", err))
	})
}

// listAs is toolSource.list with a user's link. Nothing that it finds holds the user's credential.
func (s *server) listAs(
	ctx context.Context, user *store.User, linkID string, use func(tools [][]byte),
) (*offer, error) {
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
	source := toolSource{backend: s.backend, user: asUser, offersRoots: s.config.ClientRoots, forMerge: s.isMember}
	found, err := source.list(ctx, func(tools [][]byte) {
		masker, _ := asUser.state()
		for i, definition := range tools {
			tools[i] = maskDefinition(masker, definition)
		}
		use(tools)
	})

	masker, refusal := asUser.state()
	switch {
	case err == nil:
		return found.masked(masker), nil
	case refusal != nil:
		return nil, refusal
	case errors.Is(err, backend.ErrBusy):
		return nil, fmt.Errorf("%w; see max_processes", err)
	}
	return nil, errors.New(masker.Text(err.Error()))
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

// state returns what hides each credential that has been sent, and the latest refusal.
func (u *listingUser) state() (_ mask.Masker, refusal error) {
	u.mu.Lock() // the SDK may still be ending its session
	defer u.mu.Unlock()
	return u.sender.masker(), u.refusal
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
