package merge

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/usher-mcp/usher/internal/store"
)

// This file ends the members' sessions behind a client's: at its DELETE, and when it is idle.
// An idle session itself stays valid, since neither official SDK initializes again when its session is gone.

// releaseTimeout bounds each step of a release, and each round of tendSessions.
const releaseTimeout = 5 * time.Second

// maxUnusedStreams bounds an account's streams of HTTP+SSE in sessions that have nothing open. Each is one of its open
// requests, and many clients leave without a DELETE.
const maxUnusedStreams = 32

// endSession answers DELETE. The row stays for a while, so that every replica answers 404.
func (r *request) endSession() (*http.Response, error) {
	s := r.session
	ctx, cancel := context.WithTimeout(context.WithoutCancel(r.ctx), releaseTimeout)
	defer cancel()
	var stored map[string]*connection
	err := s.update(ctx, func(st *state) error {
		stored = st.Connections
		*st = state{Ended: true}
		return nil
	})
	if err != nil {
		return nil, err
	}
	s.merge.sessions.removeIf(s, s.hasEnded)

	var waits sync.WaitGroup
	waits.Go(func() { s.disconnectAll(stored) })
	s.releaseLocal()
	waits.Wait()
	return emptyReply(http.StatusNoContent), nil
}

func (s *session) hasEnded() bool { return s.current().Ended }

func (s *session) isIdle() bool {
	usedAt, _ := s.lastUse()
	return time.Since(usedAt) > s.merge.idleTimeout()
}

// releaseLocal ends what this process holds for a session that has left the table.
func (s *session) releaseLocal() {
	s.mu.Lock()
	s.cancel()
	local := s.local
	s.local = map[string]*connection{}
	s.mu.Unlock()
	s.disconnectAll(local)
}

// releaseUnused is releaseLocal, and also ends the stored connections, unless another replica has used them later.
func (s *session) releaseUnused() {
	s.releaseLocal()
	version := s.rowVersion()
	if version == "" || s.hasEnded() {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), releaseTimeout)
	defer cancel()
	usedAt, _ := s.lastUse()
	// A write that no request has waited for may have come a little after usedAt.
	expires := s.merge.rowExpiry(usedAt.Add(min(time.Since(usedAt), fetchTimeout)))
	err := s.merge.config.Store.DeleteMergeSession(ctx, s.id, version, expires)
	if err == nil {
		s.disconnectAll(s.current().Connections)
	} else if !errors.Is(err, store.ErrNotFound) {
		s.merge.noteStoreOutage(err)
	}
}

// disconnectAll ends connections, which are by prefix, all at once.
func (s *session) disconnectAll(connections map[string]*connection) {
	s.mu.Lock()
	members := s.members
	s.mu.Unlock()
	var waits sync.WaitGroup
	for prefix, c := range connections {
		waits.Go(func() { c.close(memberWith(members, prefix)) })
	}
	waits.Wait()
}

// tendSessions runs until the Backend is retired.
func (b *Backend) tendSessions() {
	tick := time.Tick(syncInterval)
	for {
		select {
		case <-tick:
			b.tendOnce()
		case <-b.ctx.Done():
			return
		}
	}
}

func (b *Backend) tendOnce() {
	ctx, cancel := context.WithTimeout(b.ctx, releaseTimeout)
	defer cancel()
	sessions := b.sessions.all()
	if b.config.Replicated {
		b.noteStoreOutage(b.followOtherReplicas(ctx, sessions))
	}
	for _, s := range sessions {
		if b.sessions.removeIf(s, func() bool { return s.hasEnded() || s.isIdle() }) {
			b.spawn(s.releaseUnused)
		} else {
			b.noteStoreOutage(s.extendRow(ctx))
		}
	}
	closeSurplusStreams(sessions)
}

// closeSurplusStreams keeps each account within maxUnusedStreams. A session opens its stream again when it is used.
func closeSurplusStreams(sessions []*session) {
	type unusedStream struct {
		session   *session
		usedAt    time.Time
		transport *sseTransport
	}
	byAccount := map[string][]unusedStream{}
	for _, s := range sessions {
		account := s.key.owner.User
		s.mu.Lock()
		for _, c := range s.local {
			if s.requests == 0 && c.sse != nil && c.sse.ctx.Err() == nil {
				byAccount[account] = append(byAccount[account], unusedStream{s, s.usedAt, c.sse})
			}
		}
		s.mu.Unlock()
	}
	for _, streams := range byAccount {
		slices.SortFunc(streams, func(a, b unusedStream) int { return a.usedAt.Compare(b.usedAt) })
		for _, oldest := range streams[:max(0, len(streams)-maxUnusedStreams)] {
			oldest.session.mu.Lock()
			if oldest.session.requests == 0 {
				oldest.transport.close()
			}
			oldest.session.mu.Unlock()
		}
	}
}

// followOtherReplicas reads the rows that have changed, of the sessions that hold something in this process.
func (b *Backend) followOtherReplicas(ctx context.Context, sessions []*session) error {
	var ids []string
	var holding []*session
	for _, s := range sessions {
		if s.holdsAnything() {
			ids = append(ids, s.id)
			holding = append(holding, s)
		}
	}
	versions, err := b.config.Store.MergeSessionVersions(ctx, ids)
	if err != nil {
		return err
	}
	for _, s := range holding {
		if versions[s.id] == s.rowVersion() {
			continue
		}
		if err := s.readRowOnce(ctx, time.Now()); err != nil {
			return err
		}
	}
	return nil
}

func (s *session) holdsAnything() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.requests > 0 || len(s.local) > 0
}

// extendRow tells the other replicas that the session has been used, a few times in each idle_timeout.
func (s *session) extendRow(ctx context.Context) error {
	usedAt, _ := s.lastUse()
	if !s.isExtensionDue(usedAt) {
		return nil
	}
	if err := s.merge.config.Store.ExtendMergeSession(ctx, s.id, s.merge.rowExpiry(usedAt)); err != nil {
		return err
	}
	s.noteStoredUse(usedAt)
	return nil
}

func (s *session) isExtensionDue(usedAt time.Time) bool {
	const timesPerTimeout = 4
	s.mu.Lock()
	defer s.mu.Unlock()
	hasNews := s.version != "" && usedAt.After(s.storedUse)
	return hasNews && time.Since(s.storedAt) > s.merge.idleTimeout()/timesPerTimeout
}

func (s *session) noteStoredUse(usedAt time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.storedUse = usedAt
	s.storedAt = time.Now()
}

// noteStoreOutage logs an error of work that no request waits for. err may be nil.
func (b *Backend) noteStoreOutage(err error) {
	if err != nil && b.ctx.Err() == nil {
		b.logOutage.Do(func() { b.config.Log.Warn("cannot keep the merge's sessions in the store", "error", err) })
	}
}
