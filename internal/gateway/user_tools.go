package gateway

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/maypok86/otter/v2"
	"golang.org/x/time/rate"

	"github.com/usher-mcp/usher/internal/identity/linked"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/servers/catalog"
)

// This file says when the tools of a server with user_auth are listed: for one user at a time, and only while a
// request of theirs waits for that. Each user has one listing under way at most, and a rate of their own.

const (
	// How often one user's tools may be listed.
	userListingEvery   = 2 * time.Second
	processListingRate = 5 // times as seldom, where each listing starts a process
	userListingBurst   = 10

	// userFreshFor is how long a listing serves a page, or a call that names a tool which it lacks.
	userFreshFor = time.Second

	// inUseFor is how long past its interval a user's listing still counts as roughly up to date.
	inUseFor = 5 * time.Minute

	maxUserListers = 100_000
)

var (
	errListedTooOften = errors.New("the user's tools have been listed too often in the last seconds")
	errStillListing   = errors.New("the server has not listed the user's tools in time")
)

// userCatalogs is what a server with user_auth has in the place of one catalog. It outlasts a reload.
type userCatalogs struct {
	*catalog.Users
	listers *otter.Cache[string, *userLister] // by the user's id
	offers  *otter.Cache[string, userOffer]   // likewise

	logFailure rate.Sometimes
}

// userLister is what one process remembers of its listings for one user.
type userLister struct {
	limit   *rate.Limiter
	version userVersion

	mu         sync.Mutex
	latest     *userAttempt // nil before the first
	isOutdated bool         // a client's list has differed since that began
}

// userAttempt is one listing.
type userAttempt struct {
	linkID  string
	backend *managedBackend
	began   time.Time
	// isRepeat says that another has ended not long before, so the stored tools are recent or cannot be made so.
	isRepeat bool

	ended   chan struct{} // closed once the fields below are set
	endedAt time.Time
	err     error

	finished chan struct{} // closed after ended, once the listing has also looked for the offer
}

// attachUserCatalogs gives rules each user's tools, and none of its own. before is the server that s replaces, or nil.
func (s *server) attachUserCatalogs(rules *policy.Server, before *server) {
	if before != nil && before.users != nil && before.name == s.name {
		s.users = before.users
	} else {
		s.users = &userCatalogs{
			Users:      catalog.NewUsers(s.Catalogs, s.name, s.resource, s.Audit),
			listers:    otter.Must(&otter.Options[string, *userLister]{MaximumSize: maxUserListers}),
			offers:     newUserOffers(),
			logFailure: rate.Sometimes{Interval: logInterval},
		}
	}
	rules.Catalog = new(policy.Catalog)
	rules.CatalogOf = s.storedCatalogOf
}

// storedCatalogOf is for pages and tokens, which can do without a user's tools. A call cannot; see user_decide.go.
func (s *server) storedCatalogOf(userID string) *policy.Catalog {
	own, err := s.users.Of(context.Background(), userID)
	if err != nil {
		s.logOutage.Do(func() { s.log.Error("cannot read a user's tools", "server", s.name, "error", err) })
		return nil
	}
	return own.Catalog
}

// AwaitUserTools is AwaitTools for what one user is shown. A server with user_auth is listed with that user's link.
func (g *Gateway) AwaitUserTools(ctx context.Context, userID string, resources []string) {
	g.awaitServers(ctx, resources, func(s *server) { s.awaitToolsForPage(ctx, userID) })
}

// awaitToolsForPage reports no failure, since a page goes on with what is known.
func (s *server) awaitToolsForPage(ctx context.Context, userID string) {
	own, err := s.users.Of(ctx, userID)
	if err == nil {
		_ = s.awaitUserTools(ctx, userID, own, listingNeed{maxAge: userFreshFor, wait: usualWait(own)})
	}
}

// refreshUserTools is for a client's list that differs from its user's catalog.
func (s *server) refreshUserTools(ctx context.Context, userID string) bool {
	own, err := s.users.Of(ctx, userID)
	if err != nil {
		return false
	}
	s.listerOf(userID).markOutdated()
	return s.awaitUserTools(ctx, userID, own, listingNeed{wait: laterWait}) == nil
}

// listingNeed says which listing will do for a request.
type listingNeed struct {
	maxAge time.Duration // since its end
	wait   time.Duration // from its start, so that one which hangs does not hold up each request
}

func usualWait(own *catalog.UserTools) time.Duration {
	if own.Catalog == nil {
		return firstWait
	}
	return laterWait
}

// awaitUserTools returns nil once a listing that meets need has been stored. own is the user's tools as they were
// read just now. The error is for the operator, unless needsUser holds for it.
func (s *server) awaitUserTools(ctx context.Context, userID string, own *catalog.UserTools, need listingNeed) error {
	if own.LinkID == "" {
		return linked.ErrNotLinked
	}
	attempt, err := s.attemptFor(ctx, userID, own, need.maxAge)
	if err != nil {
		return err
	}
	wait := need.wait
	if attempt.isRepeat && own.Catalog != nil {
		wait = min(wait, laterWait)
	}
	waitAtMost(ctx, attempt.ended, time.Until(attempt.began.Add(wait)))
	switch {
	case !attempt.hasEnded():
		return errStillListing
	case attempt.linkID != own.LinkID: // it had begun before the user linked again
		latest, err := s.users.Of(ctx, userID)
		if err != nil {
			return err
		}
		return s.awaitUserTools(ctx, userID, latest, need)
	}
	return attempt.err
}

func (s *server) listerOf(userID string) *userLister {
	every := userListingEvery
	if s.backend.info.StartsProcesses {
		every *= processListingRate
	}
	lister, _ := s.users.listers.ComputeIfAbsent(userID, func() (_ *userLister, cancel bool) {
		return &userLister{limit: rate.NewLimiter(rate.Every(every), userListingBurst)}, false
	})
	return lister
}

func (l *userLister) markOutdated() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.isOutdated = true
}

// attemptFor returns the listing that is under way, or one that is recent enough, or else starts one.
func (s *server) attemptFor(
	ctx context.Context, userID string, own *catalog.UserTools, maxAge time.Duration,
) (*userAttempt, error) {
	linkID := own.LinkID
	l := s.listerOf(userID)
	l.mu.Lock()
	defer l.mu.Unlock()
	isRepeat := false
	if last := l.latest; last != nil {
		isSameSource := last.linkID == linkID && last.backend == s.backend
		if !last.hasEnded() || (isSameSource && !l.isOutdated && last.isRecent(maxAge)) {
			return last, nil
		}
		isRepeat = isSameSource && time.Since(last.endedAt) < s.backend.tools.interval+inUseFor
	}

	// A link that does not work uses up nothing of the limit, which its user needs once they have mended it.
	err := s.Links.Check(ctx, userID, s.name, s.config)
	if errors.Is(err, linked.ErrNotLinked) && own.Catalog != nil {
		_ = s.users.NoteVoid(ctx, userID, linkID) // after a failure, the next request does it
	}
	if err != nil {
		return nil, err
	}
	if !l.limit.Allow() {
		return nil, errListedTooOften
	}
	attempt := &userAttempt{
		linkID: linkID, backend: s.backend, began: time.Now(), isRepeat: isRepeat,
		ended: make(chan struct{}), finished: make(chan struct{}),
	}
	hasStarted := s.backend.tools.spawn(func(ctx context.Context) {
		defer close(attempt.finished)
		s.listForUser(ctx, userID, attempt)
	})
	if !hasStarted {
		return nil, fmt.Errorf("the server %s has just been replaced", s.name)
	}
	l.latest = attempt
	l.isOutdated = false
	return attempt, nil
}

func (a *userAttempt) end(err error) {
	a.err = err
	a.endedAt = time.Now()
	close(a.ended)
}

func (a *userAttempt) hasEnded() bool { return isClosed(a.ended) }

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

// isRecent reports whether an attempt that has ended can stand for a new one. A failure does so only briefly.
func (a *userAttempt) isRecent(maxAge time.Duration) bool {
	if a.err != nil {
		maxAge = min(maxAge, userFreshFor)
	}
	return time.Since(a.endedAt) < maxAge
}
