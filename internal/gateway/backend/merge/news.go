package merge

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/usher-mcp/usher/internal/mcpwire"
)

const (
	// announceDelay lets the changes that one cause makes at several members pass as one.
	announceDelay = 50 * time.Millisecond
	// announceInterval is how often a stream says that lists have changed, since each time its client lists anew.
	announceInterval = time.Second
)

// news is a session's open streams, and what they have yet to tell its client.
type news struct {
	mu        sync.Mutex
	listeners []*listener     // never changed, only replaced; a session with GET has at most one
	watcher   *watcher        // nil unless one runs
	waiters   []chan struct{} // closed when the attachments next have settled

	changed     []*mcpwire.List // that no open stream tells of
	fingerprint string          // of the members, as a stream last knew them
	hasListened bool

	backlog   backlog
	gaps      map[listKey]*gap
	positions map[string]streamPosition // by prefix
}

// addListener ends the earlier GET of the session.
func (s *session) addListener(l *listener) {
	n := &s.news
	n.mu.Lock()
	defer n.mu.Unlock()
	if !s.isModern() {
		for _, earlier := range n.listeners {
			earlier.end()
		}
		n.listeners = nil
	}
	n.listeners = append(slices.Clip(n.listeners), l)
	n.changed = slices.DeleteFunc(n.changed, l.noteChanged)
	if n.watcher == nil {
		n.watcher = newWatcher(s)
		s.merge.spawn(n.watcher.run)
	}
	n.watcher.wake()
	s.drainBacklog()
}

func (s *session) removeListener(l *listener) {
	n := &s.news
	n.mu.Lock()
	defer n.mu.Unlock()
	n.listeners = slices.DeleteFunc(slices.Clone(n.listeners), func(other *listener) bool { return other == l })
	n.announce(l.changed)
	l.changed = nil
	n.wakeWatcher()
}

func (n *news) openListeners() []*listener {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.listeners
}

// wakeWatcher needs n.mu.
func (n *news) wakeWatcher() {
	if n.watcher != nil {
		n.watcher.wake()
	}
}

// awaitAttachments returns when each stream that is now wanted of a member has opened or failed, or after attachWait.
func (s *session) awaitAttachments(ctx context.Context) {
	n := &s.news
	settled := make(chan struct{})
	n.mu.Lock()
	if n.watcher == nil {
		n.mu.Unlock()
		return
	}
	n.waiters = append(slices.Clip(n.waiters), settled)
	n.watcher.wake()
	n.mu.Unlock()

	select {
	case <-settled:
	case <-time.After(attachWait):
	case <-ctx.Done():
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.waiters = slices.DeleteFunc(slices.Clone(n.waiters), func(other chan struct{}) bool { return other == settled })
}

// announce has the client told that lists have changed, now or on its next stream.
func (s *session) announce(lists ...*mcpwire.List) {
	s.news.mu.Lock()
	defer s.news.mu.Unlock()
	s.news.announce(lists)
}

// announce needs n.mu.
func (n *news) announce(lists []*mcpwire.List) {
	for _, list := range lists {
		if list == mcpwire.ResourceTemplateList { // it has no notification of its own
			list = mcpwire.ResourceList
		}
		isTold := false
		for _, l := range n.listeners {
			isTold = l.noteChanged(list) || isTold
		}
		if !isTold && !slices.Contains(n.changed, list) {
			n.changed = append(n.changed, list)
		}
	}
}

// announceAll tells l alone that each of its lists has changed.
func (l *listener) announceAll() {
	l.session.news.mu.Lock()
	defer l.session.news.mu.Unlock()
	for _, list := range l.lists {
		l.noteChanged(list)
	}
}

// noteChanged needs news.mu.
func (l *listener) noteChanged(list *mcpwire.List) (willTell bool) {
	if !slices.Contains(l.lists, list) {
		return false
	}
	if len(l.changed) == 0 {
		wait := max(announceDelay, announceInterval-time.Since(l.announcedAt))
		l.announceAt = time.Now().Add(wait)
		signal(l.signal)
	}
	if !slices.Contains(l.changed, list) {
		l.changed = append(l.changed, list)
	}
	return true
}

// takeChanges returns the lists whose change is due to be told. If that is yet to come, due says when.
func (l *listener) takeChanges() (changed []*mcpwire.List, due <-chan time.Time) {
	l.session.news.mu.Lock()
	defer l.session.news.mu.Unlock()
	if len(l.changed) == 0 {
		return nil, nil
	}
	if wait := time.Until(l.announceAt); wait > 0 {
		return nil, time.After(wait)
	}
	changed = l.changed
	l.changed = nil
	l.announcedAt = time.Now()
	return changed, nil
}

// signal wakes whoever waits on a channel with room for one, and never blocks.
func signal(to chan<- struct{}) {
	select {
	case to <- struct{}{}:
	default:
	}
}
