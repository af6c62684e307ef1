package gateway

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/servers"
	"github.com/usher-mcp/usher/internal/servers/catalog"
)

const (
	listTimeout = time.Minute

	// How long a request waits for a listing.
	firstWait = 8 * time.Second // while the catalog has never been filled
	laterWait = time.Second

	// firstRetry is how soon a backend that has never listed its tools is asked again for a request that waits.
	firstRetry = time.Second / 4
	// busyRetry is how soon a listing that gave way to users is tried again.
	busyRetry = 10 * time.Second

	// refreshBurst is how many listings in a row clients' lists can cause by differing from the catalog.
	refreshBurst = 5
)

// lister keeps one backend's catalog fresh. That of a server with user_auth is never started, and only spawns.
type lister struct {
	watcher  *catalog.Watcher
	source   toolSource
	log      *slog.Logger
	interval time.Duration // between listings in the background
	freshFor time.Duration // how long after a listing await asks for no other

	start       func()        // may be called again
	wake        chan struct{} // asks for a listing now
	refreshes   *rate.Limiter // the listings that refresh asks for
	isPostponed atomic.Bool   // one of those waits for its turn

	logUncompared rate.Sometimes

	// These are for a member of a merge.
	forMerge    atomic.Bool
	offer       atomic.Pointer[offer] // the latest
	hasOffer    chan struct{}         // closed once there is one
	recoveries  atomic.Int64          // how often a listing has succeeded after a failure
	toolsDigest atomic.Pointer[catalogDigest]

	firstDeadline time.Time   // when calls stop waiting for the first attempt
	hasAttempted  atomic.Bool // as attemptedAt says, but without the lock
	gaveWay       atomic.Bool // the latest attempt found no free process

	ctx     context.Context // ends at stop
	cancel  context.CancelFunc
	running sync.WaitGroup

	mu           sync.Mutex
	attemptEnded chan struct{} // closed when the attempt under way, or else the next one, has ended
	listingSince time.Time     // when the attempt under way began; zero if there is none
	listsAgain   bool          // another is to follow it at once
	attemptedAt  time.Time
	attemptErr   error
	failure      servers.Failure // the latest
	hasListed    bool
	failsToStore bool
	logBusy      sync.Once
}

func newLister(source toolSource, watcher *catalog.Watcher, log *slog.Logger) *lister {
	l := &lister{
		watcher:       watcher,
		logUncompared: rate.Sometimes{Interval: time.Hour},
		firstDeadline: time.Now().Add(firstWait),
		source:        source,
		log:           log,
		interval:      time.Minute,
		freshFor:      time.Second,
		wake:          make(chan struct{}, 1),
		attemptEnded:  make(chan struct{}),
		hasOffer:      make(chan struct{}),
	}
	if source.backend.Info().StartsProcesses { // each listing starts one
		l.interval = 30 * time.Minute
		l.freshFor = time.Minute
	}
	l.refreshes = rate.NewLimiter(rate.Every(l.freshFor), refreshBurst)
	l.ctx, l.cancel = context.WithCancel(context.Background())
	l.start = sync.OnceFunc(func() { l.spawn(l.run) })
	return l
}

// spawn starts work that stop will end and wait for. After stop it starts nothing, and returns false.
func (l *lister) spawn(work func(context.Context)) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.ctx.Err() != nil {
		return false
	}
	l.running.Go(func() { work(l.ctx) })
	return true
}

// stop may be called again.
func (l *lister) stop() {
	l.mu.Lock()
	l.cancel()
	l.mu.Unlock()
	l.running.Wait()
}

func (l *lister) run(ctx context.Context) {
	backoff := time.Second
	for {
		pause := l.interval
		switch err := l.attempt(ctx); {
		case errors.Is(err, backend.ErrBusy):
			pause = busyRetry
		case err != nil:
			pause = backoff
			backoff = min(2*backoff, l.interval)
		default:
			backoff = time.Second
		}
		select {
		case <-ctx.Done():
			return
		case <-l.wake:
		case <-time.After(pause):
		}
	}
}

func (l *lister) attempt(ctx context.Context) error {
	bounded, cancel := context.WithTimeout(ctx, listTimeout)
	defer cancel()
	l.mu.Lock()
	l.listingSince = time.Now()
	l.mu.Unlock()
	source := l.source
	source.forMerge = l.forMerge.Load()
	var outcome error
	found, err := source.list(bounded, func(tools [][]byte) { outcome = l.endAttempt(ctx, tools, nil) })
	if err != nil {
		return l.endAttempt(ctx, nil, err)
	}
	if found != nil {
		l.noteOffer(found)
	}
	return outcome
}

// endAttempt stores the tools unless their listing has failed with err, and wakes whoever waits for them.
func (l *lister) endAttempt(ctx context.Context, tools [][]byte, err error) error {
	var storeErr error
	if err == nil && ctx.Err() == nil { // once it is stopped, another backend may have taken its place
		storeErr = l.watcher.NoteListing(ctx, tools)
	}

	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case errors.Is(err, backend.ErrBusy): // that says nothing about its health, and the catalog stays
		if !l.hasListed {
			l.logBusy.Do(func() { l.log.Warn("the tools are unknown until a process is free; see max_processes") })
		}
	case err != nil:
		if l.attemptErr == nil && ctx.Err() == nil { // of failures in a row, only the first is logged
			l.log.Warn("cannot list the backend's tools; will keep trying", "error", err.Error())
		}
		l.attemptErr = err
		l.failure = servers.Failure{At: time.Now(), Err: err}
	default:
		if l.attemptErr != nil {
			l.recoveries.Add(1)
		}
		l.hasListed = true
		l.attemptErr = nil
		if storeErr != nil && !l.failsToStore && ctx.Err() == nil {
			l.log.Warn("cannot store the backend's tools; will keep trying", "error", storeErr.Error())
		}
		l.failsToStore = storeErr != nil
		err = storeErr
	}
	l.listingSince = time.Time{}
	l.hasAttempted.Store(true)
	l.gaveWay.Store(errors.Is(err, backend.ErrBusy))
	l.attemptedAt = time.Now()
	close(l.attemptEnded)
	l.attemptEnded = make(chan struct{})
	select {
	case <-l.wake: // this attempt has served whoever asked meanwhile
	default:
	}
	if l.listsAgain {
		l.listsAgain = false
		l.askForListing()
	}
	return err
}

func (l *lister) askForListing() {
	select {
	case l.wake <- struct{}{}:
	default: // somebody has asked already
	}
}

// lastAttempt returns when and how the latest listing ended. The time is zero until one has.
func (l *lister) lastAttempt() (time.Time, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.attemptedAt, l.attemptErr
}

// lastFailure returns the latest listing that failed.
func (l *lister) lastFailure() servers.Failure {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.failure
}

// await returns when the catalog is recent, or has taken too long. However many
// ask, the backend is listed at a bounded rate.
func (l *lister) await(ctx context.Context) {
	l.mu.Lock()
	wait, freshFor := laterWait, l.freshFor
	if !l.hasListed {
		wait, freshFor = firstWait, firstRetry
	}
	ended := l.askUnlessFresh(freshFor)
	l.mu.Unlock()
	if ended != nil {
		waitAtMost(ctx, ended, wait)
	}
}

// awaitBriefly is await for a call that is allowed. Where the listing always fails or hangs, every call is such a one.
// So it asks no sooner after a failure than after a success, and counts its wait from the start of the attempt.
func (l *lister) awaitBriefly(ctx context.Context) {
	l.mu.Lock()
	wait := laterWait
	if !l.hasListed {
		wait = firstWait
	}
	if !l.listingSince.IsZero() {
		wait -= time.Since(l.listingSince)
	}
	ended := l.askUnlessFresh(l.freshFor)
	l.mu.Unlock()
	if ended != nil {
		waitAtMost(ctx, ended, wait)
	}
}

// askUnlessFresh asks for a listing and returns attemptEnded, or nil if an attempt has just ended. It needs l.mu.
func (l *lister) askUnlessFresh(freshFor time.Duration) <-chan struct{} {
	if time.Since(l.attemptedAt) < freshFor {
		return nil
	}
	l.askForListing()
	return l.attemptEnded
}

// refresh is for a client's list that differs from the catalog, which may then be behind however recent it is.
// It returns when a listing that began after the call has ended, or has taken too long.
// If there have been too many such listings, it has one made later, and returns false at once.
func (l *lister) refresh(ctx context.Context) bool {
	if !l.refreshes.Allow() {
		l.postponeRefresh()
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, laterWait)
	defer cancel()
	ended, wasListing := l.askForNewListing()
	waitAtMost(ctx, ended, laterWait)
	if wasListing {
		l.mu.Lock()
		ended = l.attemptEnded
		l.mu.Unlock()
		waitAtMost(ctx, ended, laterWait)
	}
	return true
}

// postponeRefresh asks for a listing as soon as the limit allows. Otherwise a user who has used up the limit
// would keep a change that others have seen out of the catalog until the next interval.
func (l *lister) postponeRefresh() {
	wasPostponed := l.isPostponed.Swap(true)
	if wasPostponed {
		return
	}
	time.AfterFunc(l.refreshes.Reserve().Delay(), func() {
		l.isPostponed.Store(false)
		l.askForNewListing()
	})
}

// askForNewListing asks for a listing that has not yet begun. If another is under way, ended is that one's.
func (l *lister) askForNewListing() (ended <-chan struct{}, isListing bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	isListing = !l.listingSince.IsZero()
	l.listsAgain = isListing
	l.askForListing()
	return l.attemptEnded, isListing
}

// awaitStartup waits for the attempt that began at start-up, but only in the first seconds.
// Until that has ended, the catalog is the stored one, and the backend may have changed since.
func (l *lister) awaitStartup(ctx context.Context) {
	if !l.hasAttempted.Load() {
		l.awaitFirstFor(ctx, time.Until(l.firstDeadline))
	}
}

// awaitFirst gives the attempt that began at start-up a moment to end.
func (l *lister) awaitFirst(ctx context.Context) { l.awaitFirstFor(ctx, laterWait) }

func (l *lister) awaitFirstFor(ctx context.Context, limit time.Duration) {
	l.mu.Lock()
	ended := l.attemptEnded
	isFirst := l.attemptedAt.IsZero()
	l.mu.Unlock()
	if isFirst {
		waitAtMost(ctx, ended, limit)
	}
}

func waitAtMost(ctx context.Context, done <-chan struct{}, limit time.Duration) {
	select {
	case <-done:
	case <-ctx.Done():
	case <-time.After(limit):
	}
}
