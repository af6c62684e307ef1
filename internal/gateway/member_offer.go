package gateway

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/mcpwire/mcpclient"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/support/mask"
)

// A merge opens no session for a client that only connects and lists. So Usher's own listing of a member also finds
// its offer, which is kept in memory.

const (
	offeredListTimeout = 5 * time.Second
	maxOfferedList     = 4 << 20
	maxInstructions    = 64 << 10
)

// offeredLists are those that an offer has for a command, besides the tools.
var offeredLists = []*mcpwire.List{mcpwire.PromptList, mcpwire.ResourceList, mcpwire.ResourceTemplateList}

// offer is what a listing has found besides the tools. It does not change once it is kept.
type offer struct {
	instructions string
	lists        map[*mcpwire.List][][]byte // without those that have failed
	failure      error                      // the last of those

	digest string // of lists; set when it is kept
}

func (l *listing) findOffer(ctx context.Context, session *mcpclient.Session) *offer {
	instructions := session.Instructions()
	found := &offer{lists: map[*mcpwire.List][][]byte{}}
	found.instructions = strings.Clone(strings.ToValidUTF8(instructions[:min(len(instructions), maxInstructions)], ""))
	if !l.backend.Info().StartsProcesses { // asking any other member costs the merge no process
		return found
	}
	for _, list := range offeredLists {
		items, err := allPages(ctx, session, list)
		if err != nil {
			found.failure = l.explain(err)
			continue
		}
		found.lists[list] = items
	}
	return found
}

func allPages(ctx context.Context, session *mcpclient.Session, list *mcpwire.List) (items [][]byte, _ error) {
	if !session.Declares(list) {
		return nil, nil
	}
	ctx, cancel := context.WithTimeout(ctx, offeredListTimeout)
	defer cancel()
	size := 0
	cursor := ""
	asked := map[string]bool{}
	for range maxPages {
		page, next, err := session.List(ctx, list, cursor)
		if mcpclient.IsMethodNotFound(err) {
			return nil, nil
		}
		if err != nil {
			return nil, err
		}
		size += sizeOfItems(page)
		if size > maxOfferedList {
			return nil, fmt.Errorf("the answers to %s take more than %d MiB", list.Method, maxOfferedList>>20)
		}
		for _, item := range page {
			items = append(items, slices.Clone(item)) // or it would keep all else that its page has
		}
		asked[cursor] = true
		cursor = next
		if asked[cursor] { // it is empty, or the server goes round in a circle
			return items, nil
		}
	}
	return nil, fmt.Errorf("the answer to %s has more than %d pages", list.Method, maxPages)
}

func sizeOfItems(items [][]byte) (size int) {
	const overhead = 32
	for _, item := range items {
		size += overhead + len(item)
	}
	return size
}

// masked returns o, which may be nil, without a user's credential. A user chooses their key, and must not change with
// it what rules see. So an item is left out if its name would change.
func (o *offer) masked(masker mask.Masker) *offer {
	if o == nil {
		return nil
	}
	masked := &offer{instructions: masker.Text(o.instructions), lists: map[*mcpwire.List][][]byte{}}
	if o.failure != nil {
		masked.failure = errors.New(masker.Text(o.failure.Error()))
	}
	for list, items := range o.lists {
		var kept [][]byte
		for _, item := range items {
			if hidden := masker.JSON(item); list.NameOf(hidden) == list.NameOf(item) {
				kept = append(kept, hidden)
			}
		}
		masked.lists[list] = kept
	}
	return masked
}

// follow makes o ready to be kept in place of earlier, which may be nil, and whose lists stand in for failed ones.
func (o *offer) follow(earlier *offer) {
	var all [][]byte
	for _, list := range offeredLists {
		if !o.has(list) && earlier.has(list) {
			o.lists[list] = earlier.lists[list]
		}
		all = append(all, []byte(list.Member))
		all = append(all, o.lists[list]...)
	}
	o.digest = digestOf(all...)
}

// has reports whether there is an offer, and it has list. Every offer has the nil list.
func (o *offer) has(list *mcpwire.List) bool {
	if o == nil {
		return false
	}
	_, isKnown := o.lists[list]
	return isKnown || list == nil
}

// offerFor returns the offer that holds for a caller. If that lacks list, it has another listing made in time.
func (s *server) offerFor(ctx context.Context, caller *resource.Caller, list *mcpwire.List) (*offer, error) {
	if s.users != nil {
		return s.awaitUserOffer(ctx, caller, list)
	}
	l := s.backend.tools
	if l.offer.Load() == nil {
		if err := l.awaitSuccess(ctx); err != nil {
			return nil, err
		}
		waitAtMost(ctx, l.hasOffer, time.Duration(len(offeredLists))*offeredListTimeout)
	}
	found := l.offer.Load()
	if !found.has(list) {
		l.askUnlessRecent()
	}
	if found == nil {
		return nil, errStillOffering
	}
	return found, nil
}

var errStillOffering = errors.New("the listing has not ended yet")

// serveMerges says whether listings are to find the offer too.
func (l *lister) serveMerges(isMember bool) {
	wasMember := l.forMerge.Swap(isMember)
	if isMember && !wasMember && l.hasBegun() {
		l.askForNewListing()
	}
}

func (l *lister) hasBegun() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return !l.listingSince.IsZero() || !l.attemptedAt.IsZero()
}

// noteOffer is for the lister's own goroutine.
func (l *lister) noteOffer(found *offer) {
	earlier := l.offer.Load()
	found.follow(earlier)
	l.offer.Store(found)
	if earlier == nil {
		close(l.hasOffer)
	}
}

// askUnlessRecent asks for a listing at a bounded rate, and does not wait for it.
func (l *lister) askUnlessRecent() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.askUnlessFresh(l.freshFor)
}

// awaitSuccess returns nil once any listing has succeeded. It does not wait for a backend that is known to fail.
func (l *lister) awaitSuccess(ctx context.Context) error {
	for {
		l.mu.Lock()
		hasListed, failure, ended := l.hasListed, l.attemptErr, l.attemptEnded
		l.mu.Unlock()
		if hasListed {
			return nil
		}
		if failure != nil {
			l.askUnlessRecent()
			return failure
		}
		select {
		case <-ended:
		case <-l.ctx.Done():
			return errors.New("a reload has replaced the server")
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
