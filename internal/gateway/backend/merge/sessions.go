package merge

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/resource"
)

const (
	// maxSessions is how many sessions of one account a process keeps, besides those in use.
	maxSessions = 500
	// syncInterval is how soon a replica learns what another has stored of a session that both use.
	syncInterval = time.Second
)

// sessionKey has an empty handle for the session that stands behind an owner's requests of 2026-07-28.
type sessionKey struct {
	owner  resource.Owner
	handle string
	// passed is backend.Request.Passed if handle is empty. A member may bind such a header to its session.
	passed string
}

// sessionTable is the sessions that this process has served, until they end or are idle.
type sessionTable struct {
	mu        sync.Mutex
	byAccount map[string]map[sessionKey]*session
}

// acquire returns the session of r, in use until its finishRequest.
func (b *Backend) acquire(r *request, handle string) (*session, error) {
	b.start()
	key := sessionKey{owner: r.Caller.Owner(), handle: handle}
	if handle == "" {
		key.passed = r.Passed
	}
	s, evicted, err := b.sessions.enter(r, key)
	if err != nil {
		return nil, err
	}
	if evicted != nil {
		b.spawn(evicted.releaseUnused)
	}
	if err := s.refresh(r.ctx, r.needsRowSince()); err != nil {
		s.finishRequest()
		return nil, err
	}
	return s, nil
}

// needsRowSince returns how recent the reading of the session's row must be. A call makes do with one that is a moment
// old, since its member will say if the session has ended.
func (r *request) needsRowSince() time.Time {
	switch {
	case !r.merge.config.Replicated:
		return time.Time{}
	case r.Call.Method == mcpwire.MethodCallTool:
		return time.Now().Add(-syncInterval)
	}
	return time.Now()
}

// enter finds or adds a session, and counts r in it. The caller must release an evicted one.
func (t *sessionTable) enter(r *request, key sessionKey) (s, evicted *session, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	s = t.byAccount[key.owner.User][key]
	if s == nil {
		s, err = newSession(r, key)
		if err != nil {
			return nil, nil, err
		}
		evicted = t.makeRoom(key.owner.User)
		t.add(s)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.requests++
	s.members = r.Members
	return s, evicted, nil
}

func newSession(r *request, key sessionKey) (_ *session, err error) {
	s := &session{
		merge:    r.merge,
		key:      key,
		state:    new(state),
		local:    map[string]*connection{},
		openings: map[string]chan struct{}{},
	}
	if s.isModern() {
		config := r.merge.config
		s.id = config.Key.MAC(fmt.Sprintf("%q %q %q %q", config.Resource, key.owner.User, key.owner.Client, key.passed))
		s.handshake = mcpwire.ModernHandshakeOf(r.Body)
	} else {
		s.id, s.handshake, err = readHandle(key.handle)
		if err != nil {
			return nil, err
		}
	}
	s.ctx, s.cancel = context.WithCancel(r.merge.ctx)
	return s, nil
}

// add needs t.mu.
func (t *sessionTable) add(s *session) {
	account := s.key.owner.User
	if t.byAccount == nil {
		t.byAccount = map[string]map[sessionKey]*session{}
	}
	if t.byAccount[account] == nil {
		t.byAccount[account] = map[sessionKey]*session{}
	}
	t.byAccount[account][s.key] = s
}

// makeRoom needs t.mu. It removes and returns the account's longest idle session, if the account has too many.
func (t *sessionTable) makeRoom(account string) (evicted *session) {
	own := t.byAccount[account]
	if len(own) < maxSessions {
		return nil
	}
	oldest := time.Now()
	for _, s := range own {
		usedAt, isInUse := s.lastUse()
		if !isInUse && usedAt.Before(oldest) {
			oldest = usedAt
			evicted = s
		}
	}
	if evicted != nil {
		delete(own, evicted.key)
	}
	return evicted
}

// removeIf removes s if it is in the table and isDone, and reports whether it has. No request enters meanwhile.
func (t *sessionTable) removeIf(s *session, isDone func() bool) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	account := s.key.owner.User
	own := t.byAccount[account]
	if own[s.key] != s || !isDone() {
		return false
	}
	delete(own, s.key)
	if len(own) == 0 {
		delete(t.byAccount, account)
	}
	return true
}

func (t *sessionTable) all() (sessions []*session) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, own := range t.byAccount {
		sessions = slices.AppendSeq(sessions, maps.Values(own))
	}
	return sessions
}
