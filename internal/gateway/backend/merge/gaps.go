package merge

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"net/http"
	"time"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
)

// This file remembers what a client has gone without, and tells it when that can be had again.

// maxProbePause bounds the pause between the probes that are unlikely to help: those of a command, whose listing may
// start a process, and those that the member answers with an error.
const maxProbePause = 5 * time.Minute

// gap is one list that a member has failed to give. With no list in its key, it is an outage of the whole member.
// news.mu guards it.
type gap struct {
	isOpen    bool
	isProbing bool
	pause     time.Duration
	probeAt   time.Time
	// told is the digest of the list that was last announced. A member that is always slow would otherwise have its
	// clients list for ever.
	told [sha256.Size]byte
}

// noteOutage says that the client has gone without m, and is to be told when m is back.
func (s *session) noteOutage(m backend.Member) { s.openGap(listKey{prefix: m.Names().Prefix}) }

// noteMissingList is noteOutage for one list. err is why it is missing.
func (s *session) noteMissingList(key listKey, err error) {
	_, lacksScope := errors.AsType[*backend.ScopeError](err)
	if !lacksScope && !errors.Is(err, backend.ErrNotAdmitted) { // those change only with the token or the settings
		s.openGap(key)
	}
}

func (s *session) openGap(key listKey) {
	n := &s.news
	n.mu.Lock()
	defer n.mu.Unlock()
	n.gapAt(key).isOpen = true
	n.wakeWatcher()
}

// gapAt needs n.mu.
func (n *news) gapAt(key listKey) *gap {
	if n.gaps == nil {
		n.gaps = map[listKey]*gap{}
	}
	if n.gaps[key] == nil {
		n.gaps[key] = new(gap)
	}
	return n.gaps[key]
}

// noteFreshList says that the client has got a member's list in time. An open gap stays, since the client may be
// only one of those who share the session.
func (s *session) noteFreshList(key listKey) {
	n := &s.news
	n.mu.Lock()
	defer n.mu.Unlock()
	if g := n.gaps[key]; g != nil {
		*g = gap{isOpen: g.isOpen, isProbing: g.isProbing}
	}
}

// closeGap says that a member's list has arrived after the client's request for it was answered.
func (s *session) closeGap(key listKey, items []listItem) {
	digest := digestOf(items)
	n := &s.news
	n.mu.Lock()
	defer n.mu.Unlock()
	g := n.gapAt(key)
	switch {
	case key.list == nil:
		n.announce(mcpwire.ChangingLists)
	case digest != g.told:
		n.announce([]*mcpwire.List{key.list})
	}
	*g = gap{isProbing: g.isProbing, told: digest, probeAt: time.Now().Add(probeInterval)}
}

func digestOf(items []listItem) [sha256.Size]byte {
	hash := sha256.New()
	for _, item := range items {
		hash.Write(item.json)
	}
	return [sha256.Size]byte(hash.Sum(nil))
}

// probeGaps starts the probes that are due. memberWith returns nil for a member that no stream may use.
func (s *session) probeGaps(memberWith func(prefix string) backend.Member) {
	for _, key := range s.news.dueGaps() {
		m := memberWith(key.prefix)
		if m == nil || s.merge.overdue.holdsUp(s, key) {
			continue
		}
		list := cmp.Or(key.list, mcpwire.ToolList)
		if !s.merge.probes.take(s.probeKey(m, list.Method)) {
			continue
		}
		s.news.editGap(key, func(g *gap) { g.isProbing = true })
		s.merge.spawn(func() { s.probe(m, key, list) })
	}
}

func (n *news) dueGaps() (due []listKey) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for key, g := range n.gaps {
		if g.isOpen && !g.isProbing && !time.Now().Before(g.probeAt) {
			due = append(due, key)
		}
	}
	return due
}

func (n *news) editGap(key listKey, edit func(*gap)) {
	n.mu.Lock()
	defer n.mu.Unlock()
	edit(n.gapAt(key))
}

// probe asks for the very list that is missing, so that its client will not meet the same failure again.
func (s *session) probe(m backend.Member, key listKey, list *mcpwire.List) {
	defer s.news.editGap(key, func(g *gap) { g.isProbing = false })
	items, err := s.fetch(m, list, nil)
	refusal, isRefusal := errors.AsType[*refusalError](err)
	isAnswer := isRefusal && refusal.status == http.StatusOK
	// A member that has no tools for this user is back when it says so.
	if err == nil || (key.list == nil && isAnswer && s.opened(m) != nil) {
		s.merge.probes.noteUp(s.probeKey(m, list.Method))
		s.closeGap(key, items)
		return
	}
	if !errors.Is(err, context.Canceled) {
		s.merge.probes.noteDown(s.probeKey(m, list.Method))
	}
	if isAnswer || (!isRefusal && !isDown(err)) || m.Info().StartsProcesses {
		s.news.editGap(key, func(g *gap) {
			g.pause = min(max(2*g.pause, probeInterval), maxProbePause)
			g.probeAt = time.Now().Add(g.pause)
		})
	}
}
