package linked

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/usher-mcp/usher/internal/identity/linked/thirdparty"
	"github.com/usher-mcp/usher/internal/store"
)

// A refresh token may work only once. So one request of one process refreshes, under a lease in the store,
// and the others wait for its result.
const (
	// refreshTimeout is how long the third party has to answer.
	refreshTimeout = 30 * time.Second
	// leaseTime leaves time to store the answer.
	leaseTime = refreshTimeout + 15*time.Second
	// maxStoreOutage is how long after that an answer is kept in memory, while the store cannot take it.
	maxStoreOutage = 15 * time.Minute
	// pollInterval is how often a process looks whether another's lease has ended, or tries again to store an answer.
	pollInterval = 50 * time.Millisecond

	// refreshWait is how long a request waits for a refresh, which goes on without it.
	refreshWait = 15 * time.Second
	// earlyWait takes its place while the old access token is still valid.
	earlyWait = 2 * time.Second
	// outagePause is how long the third party is left alone after a refresh has met an outage.
	outagePause = time.Second
)

var (
	errSlow     = errors.New("the third party does not answer a refresh in time")
	errJustDown = errors.New("a refresh at the third party has just failed")
	errClosed   = errors.New("no refresh begins during a shutdown")
)

// refreshEarly is refresh for an access token that is still valid, and is used unless a new one comes soon.
func (s *Service) refreshEarly(ctx context.Context, t target, old *link) (Credential, error) {
	renewed, err := s.awaitRefresh(ctx, t, old, earlyWait)
	isOutage := err != nil && !errors.Is(err, ErrBroken) && !errors.Is(err, ErrNotLinked)
	if isOutage {
		return old.credential(t), nil
	}
	return renewed, err
}

// refresh returns the credential that follows old's.
func (s *Service) refresh(ctx context.Context, t target, old *link) (Credential, error) {
	return s.awaitRefresh(ctx, t, old, refreshWait)
}

// awaitRefresh waits for the refresh of old, which goes on without a caller that gives up.
func (s *Service) awaitRefresh(ctx context.Context, t target, old *link, wait time.Duration) (Credential, error) {
	r := s.startRefresh(ctx, t, old)
	select {
	case <-r.done:
		if r.err != nil {
			return Credential{}, r.err
		}
		return r.renewed.credential(t), nil
	case <-time.After(wait):
		return Credential{}, errSlow
	case <-ctx.Done():
		return Credential{}, ctx.Err()
	}
}

// runningRefresh is a refresh that the requests of one process share. Its result is set once done is closed.
type runningRefresh struct {
	done    chan struct{}
	renewed *link
	err     error
}

// startRefresh returns this process's refresh of old, and starts it if there is none. It runs in a goroutine of its
// own, so that a client that hangs up cannot make it lose a rotated token.
func (s *Service) startRefresh(ctx context.Context, t target, old *link) *runningRefresh {
	key := rowVersion{id: old.row.ID, version: old.row.Version}
	s.mu.Lock()
	defer s.mu.Unlock()
	if r := s.refreshes[key]; r != nil {
		return r
	}
	r := &runningRefresh{done: make(chan struct{})}
	if s.closed { // a request can outlast the server's shutdown
		r.err = errClosed
		close(r.done)
		return r
	}
	s.refreshes[key] = r
	s.running.Go(func() {
		r.renewed, r.err = s.refreshOrWait(context.WithoutCancel(ctx), t, old)
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.refreshes, key)
		close(r.done)
	})
	return r
}

// refreshOrWait returns the link once it has another access token than old, whichever process has got that.
func (s *Service) refreshOrWait(ctx context.Context, t target, old *link) (*link, error) {
	current := old
	for deadline := time.Now().Add(refreshWait); time.Now().Before(deadline); {
		failedMeanwhile := !current.FailedAt.Equal(old.FailedAt)
		if failedMeanwhile || time.Since(current.FailedAt) < outagePause {
			return nil, errJustDown
		}
		leaseEnd := time.Now().Add(leaseTime)
		err := s.Store.LeaseLink(ctx, current.row, leaseEnd)
		if err == nil {
			return s.refreshWithLease(ctx, t, current, leaseEnd)
		}
		if !errors.Is(err, store.ErrExists) {
			return nil, err
		}

		time.Sleep(pollInterval)
		current, err = s.loadUsable(ctx, t, old.row.UserID)
		if err != nil {
			return nil, err
		}
		isRenewed := current.row.ID != old.row.ID || !current.Login.IssuedAt.Equal(old.Login.IssuedAt)
		if isRenewed {
			return current, nil
		}
	}
	return nil, errSlow
}

// refreshWithLease asks the third party, and stores whatever follows from its answer.
func (s *Service) refreshWithLease(ctx context.Context, t target, old *link, leaseEnd time.Time) (*link, error) {
	bounded, cancel := context.WithTimeout(ctx, refreshTimeout)
	defer cancel()
	login, refreshErr := t.client.Refresh(bounded, old.Login)

	next := old.record
	next.FailedAt = time.Time{}
	if login != nil {
		next.Login = login
	}
	isRefused := errors.Is(refreshErr, thirdparty.ErrRefused)
	if isRefused {
		next.Broken = "its sign-in has ended or was revoked"
		next.RetryAt = time.Time{}
	} else if refreshErr != nil {
		next.FailedAt = time.Now()
	}

	err := s.release(ctx, t, old.row, next, leaseEnd)
	switch {
	case errors.Is(err, store.ErrExists):
		return s.afterLostLease(ctx, t, old, login)
	case err != nil:
		s.Log.ErrorContext(ctx, "cannot store a refreshed link, so its user may have to link again",
			"server", t.name, "error", err.Error())
		return nil, err
	case isRefused:
		s.recordEvent(ctx, t, old.row.UserID, "broken", refreshErr.Error())
		return nil, ErrBroken
	case refreshErr != nil:
		return nil, fmt.Errorf("cannot refresh a link: %w", refreshErr)
	}
	return &link{row: old.row, record: next}, nil
}

// release stores next and ends the lease. Since next may hold the only copy of a rotated token, it outwaits an
// outage of the store. That is safe after the lease has ended too: the write fails if anybody else has written.
func (s *Service) release(ctx context.Context, t target, row *store.Link, next record, leaseEnd time.Time) error {
	sealed, err := s.seal(t, row, next)
	if err != nil {
		return err
	}
	for try := 0; ; try++ {
		err := s.Store.ReleaseLink(ctx, row, sealed)
		if err == nil || errors.Is(err, store.ErrExists) {
			return err
		}
		overdue := time.Since(leaseEnd)
		if overdue > maxStoreOutage || (overdue > 0 && s.isClosed()) {
			return err
		}
		if try == 0 {
			s.Log.WarnContext(ctx, "cannot store a refreshed link yet; a restart now would lose it",
				"server", t.name, "error", err.Error())
		}
		time.Sleep(pollInterval)
	}
}

// afterLostLease returns the link that has taken old's place during a refresh. If the user has unlinked instead,
// it revokes the tokens of that refresh, which Unlink could not know.
func (s *Service) afterLostLease(
	ctx context.Context, t target, old *link, unstored *thirdparty.Login,
) (*link, error) {
	current, err := s.loadUsable(ctx, t, old.row.UserID)
	if errors.Is(err, ErrNotLinked) && unstored != nil {
		_ = revoke(ctx, t, unstored) // nobody has these tokens, so a failure does no harm
	}
	return current, err
}
