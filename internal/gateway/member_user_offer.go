package gateway

import (
	"cmp"
	"context"
	"time"

	"github.com/maypok86/otter/v2"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/servers/catalog"
)

// At a member with user_auth each user has their own offer, which counts only with the link that has found it.

const (
	maxUserOffers = 64 << 20 // bytes, for all users of one server

	// How old a user's offer may be before a request has it listed again: if it has what was asked for, and if not.
	userOfferInterval = 30 * time.Minute
	userOfferRetry    = time.Minute
)

type userOffer struct {
	*offer
	linkID  string
	backend *managedBackend
}

func newUserOffers() *otter.Cache[string, userOffer] {
	return otter.Must(&otter.Options[string, userOffer]{MaximumWeight: maxUserOffers, Weigher: weighUserOffer})
}

func weighUserOffer(_ string, o userOffer) uint32 {
	const overhead = 512
	size := overhead + len(o.instructions)
	for _, items := range o.lists {
		size += sizeOfItems(items)
	}
	return uint32(min(size, maxUserOffers)) //nolint:gosec // min bounds it
}

// userOfferOf returns what a user's link has found at s's backend, or nil.
func (s *server) userOfferOf(userID, linkID string) *offer {
	kept, _ := s.users.offers.GetIfPresent(userID)
	if kept.linkID != linkID || kept.backend != s.backend {
		return nil
	}
	return kept.offer
}

func (s *server) noteUserOffer(userID, linkID string, found *offer) {
	found.follow(s.userOfferOf(userID, linkID))
	s.users.offers.Set(userID, userOffer{offer: found, linkID: linkID, backend: s.backend})
}

// awaitUserOffer is offerFor for a server with user_auth.
func (s *server) awaitUserOffer(ctx context.Context, caller *resource.Caller, list *mcpwire.List) (*offer, error) {
	userID := caller.Subject
	own, err := s.linkedTools(ctx, caller)
	if err != nil {
		return nil, err
	}
	if found := s.userOfferOf(userID, own.LinkID); found != nil {
		maxAge := userOfferInterval
		if !found.has(list) {
			maxAge = userOfferRetry
		}
		_, _ = s.attemptFor(ctx, userID, own, maxAge) // if no listing begins, the offer stays as it is
		return found, nil
	}

	attempt, err := s.attemptForOffer(ctx, userID, own)
	if err != nil {
		return nil, err
	}
	waitAtMost(ctx, attempt.finished, time.Until(attempt.began.Add(listTimeout)))
	if found := s.userOfferOf(userID, own.LinkID); found != nil {
		return found, nil
	}
	if !attempt.hasEnded() {
		return nil, errStillListing
	}
	return nil, cmp.Or(attempt.err, errStillOffering)
}

// attemptForOffer is attemptFor for a user whose offer is not known. A listing that has left none does not do:
// the server was no member then, or the offer has made room for others.
func (s *server) attemptForOffer(ctx context.Context, userID string, own *catalog.UserTools) (*userAttempt, error) {
	attempt, err := s.attemptFor(ctx, userID, own, userOfferInterval)
	if err != nil || !isClosed(attempt.finished) || attempt.err != nil || s.userOfferOf(userID, own.LinkID) != nil {
		return attempt, err
	}
	return s.attemptFor(ctx, userID, own, 0)
}
