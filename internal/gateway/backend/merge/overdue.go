package merge

import (
	"slices"
	"sync"
)

// maxOverdue is how many fetches of one list may be overdue before no session of the account begins another. Each is
// one of the account's open requests, of which a member that hangs must leave enough for the others.
const maxOverdue = 4

// overdueFetches is the fetches that go on, and for which no client waits any more.
type overdueFetches struct {
	mu       sync.Mutex
	sessions map[overdueKey][]*session // once for each fetch
}

type overdueKey struct {
	account string
	listKey
}

// holdsUp reports whether another fetch would only hang as well.
func (o *overdueFetches) holdsUp(s *session, list listKey) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	sessions := o.sessions[overdueKey{s.key.owner.User, list}]
	return len(sessions) >= maxOverdue || slices.Contains(sessions, s)
}

func (o *overdueFetches) add(s *session, list listKey) {
	key := overdueKey{s.key.owner.User, list}
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.sessions == nil {
		o.sessions = map[overdueKey][]*session{}
	}
	o.sessions[key] = append(o.sessions[key], s)
}

// remove follows each add.
func (o *overdueFetches) remove(s *session, list listKey) {
	key := overdueKey{s.key.owner.User, list}
	o.mu.Lock()
	defer o.mu.Unlock()
	i := slices.Index(o.sessions[key], s)
	o.sessions[key] = slices.Delete(o.sessions[key], i, i+1)
	if len(o.sessions[key]) == 0 {
		delete(o.sessions, key)
	}
}
