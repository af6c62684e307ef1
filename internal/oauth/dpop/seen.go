package dpop

import (
	"sync"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
)

const maxSeen = 1 << 20

// proofID is the start of a Proof.ID, which is a hash. That much is enough to tell proofs apart.
type proofID [16]byte

// Seen remembers the proofs that one process has accepted. The zero value is ready.
type Seen struct {
	mu      sync.Mutex
	minutes map[time.Time]map[proofID]struct{} // by the minute after which they can be forgotten
}

// Spend succeeds once for each proof. When it can remember no more it refuses, rather than forget one early.
func (s *Seen) Spend(p *Proof) error {
	id := proofID([]byte(p.ID))
	now := time.Now()
	s.mu.Lock()
	defer s.mu.Unlock()
	count := 0
	for end, ids := range s.minutes {
		if _, used := ids[id]; used {
			return Invalid("has been used before")
		}
		count += len(ids)
		if now.After(end) {
			delete(s.minutes, end)
		}
	}
	if count >= maxSeen {
		return oauth.TooManyRequests(time.Minute)
	}
	if s.minutes == nil {
		s.minutes = map[time.Time]map[proofID]struct{}{}
	}
	// Round up to a whole minute, and add one as a margin.
	end := p.Until.Truncate(time.Minute).Add(2 * time.Minute)
	if s.minutes[end] == nil {
		s.minutes[end] = map[proofID]struct{}{}
	}
	s.minutes[end][id] = struct{}{}
	return nil
}
