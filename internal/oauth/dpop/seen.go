package dpop

import (
	"sync"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
)

const maxSeen = 1 << 20

// Seen is the proofs that one process has taken. The zero value is ready.
type Seen struct {
	mu      sync.Mutex
	minutes map[time.Time]map[[16]byte]struct{} // by when they can be forgotten
}

// Spend succeeds once for each proof. When it can remember no more it refuses, rather than forget one early.
func (s *Seen) Spend(p *Proof) error {
	id, now, count := [16]byte([]byte(p.ID)), time.Now(), 0
	s.mu.Lock()
	defer s.mu.Unlock()
	for end, ids := range s.minutes {
		if _, used := ids[id]; used {
			return Invalid("has been used before")
		}
		if count += len(ids); now.After(end) {
			delete(s.minutes, end)
		}
	}
	if count >= maxSeen {
		return oauth.TooManyRequests(time.Minute)
	}
	if s.minutes == nil {
		s.minutes = map[time.Time]map[[16]byte]struct{}{}
	}
	end := p.Until.Truncate(time.Minute).Add(2 * time.Minute)
	if s.minutes[end] == nil {
		s.minutes[end] = map[[16]byte]struct{}{}
	}
	s.minutes[end][id] = struct{}{}
	return nil
}
