package merge

import (
	"context"
	"sync"
	"time"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
)

// session is a client's session, as this process knows it. Clients of 2026-07-28 have none, but older members need one,
// so all the requests of one owner share one.
type session struct {
	merge     *Backend
	key       sessionKey
	id        string // of its row
	handshake mcpwire.Handshake

	ctx    context.Context // ends when this process lets go of the session
	cancel context.CancelFunc

	calls openCalls
	news  news

	storing sync.Mutex // one read or write of the row at a time, so that state never goes back

	mu       sync.Mutex
	state    *state                   // never changed, only replaced
	version  string                   // of the row; empty if there is none
	readAt   time.Time                // when the row was last read or written; zero before the first time
	local    map[string]*connection   // by prefix: those that no other process could use
	openings map[string]chan struct{} // by prefix: closed when the connection that is being opened is ready
	changed  chan struct{}
	members  backend.Members // of the latest request

	requests int       // that are open
	usedAt   time.Time // when one last ended

	storedUse time.Time // usedAt as this process has last put it in the row
	storedAt  time.Time // when that was
}

func (s *session) isModern() bool { return s.key.handle == "" }

// finishRequest follows each acquire.
func (s *session) finishRequest() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.requests--
	s.usedAt = time.Now()
}

// lastUse returns the present time while a request is open.
func (s *session) lastUse() (_ time.Time, isInUse bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.requests > 0 {
		return time.Now(), true
	}
	return s.usedAt, false
}

// current returns the state, which the caller must not change.
func (s *session) current() *state {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.state
}

// changes returns a channel that is closed at the next change of the state or of a connection, also if another replica
// has made it. Call it before looking at those.
func (s *session) changes() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.changed == nil {
		s.changed = make(chan struct{})
	}
	return s.changed
}

// noteChange needs s.mu.
func (s *session) noteChange() {
	if s.changed != nil {
		close(s.changed)
		s.changed = nil
	}
}

// opened returns the connection to m, or nil. It opens none.
func (s *session) opened(m backend.Member) *connection {
	prefix := m.Names().Prefix
	s.mu.Lock()
	defer s.mu.Unlock()
	if c := s.local[prefix]; c != nil {
		return c
	}
	return s.state.Connections[prefix]
}
