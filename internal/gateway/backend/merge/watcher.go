package merge

import (
	"slices"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/oauth"
)

// watchInterval is how often a watcher looks at the members' versions, and at those that are down.
const watchInterval = time.Second

// watcher is the one goroutine of a session that has streams open. It notices what no member announces, and starts and
// stops the attachments.
type watcher struct {
	session *session
	woken   chan struct{}
	tag     string // see stream_claim.go

	// Only run uses these.
	views       map[*listener]*view
	attachments map[attachmentKey]*attachment
	hasClaimed  bool
}

// view is what the watcher knows of one listener.
type view struct {
	members     []backend.Member // those that it can use
	fingerprint string

	subscribed interests                // for a GET: the session's subscriptions
	asOf       *state                   // from which subscribed was made
	delays     map[string]time.Duration // by prefix: how long to wait before its connection is opened again
}

func newWatcher(s *session) *watcher {
	return &watcher{
		session:     s,
		woken:       make(chan struct{}, 1),
		tag:         oauth.NewID(),
		views:       map[*listener]*view{},
		attachments: map[attachmentKey]*attachment{},
	}
}

func (w *watcher) wake() { signal(w.woken) }

// run returns when the session has neither a listener nor an attachment.
func (w *watcher) run() {
	s := w.session
	tick := time.Tick(watchInterval)
	sessionEnd := s.ctx.Done()
	isWoken := true
	for {
		changes := s.changes()
		listeners, waiters, isDone := w.beginRound()
		if isDone {
			w.releaseClaim()
			return
		}
		w.round(listeners, isWoken)
		if len(waiters) > 0 && w.hasSettled() {
			w.release(waiters)
		}

		isWoken = true
		select {
		case <-tick:
			isWoken = false
		case <-changes:
		case <-w.woken:
		case <-sessionEnd:
			sessionEnd = nil
		}
	}
}

// beginRound returns the listeners that have not ended. If the watcher is done, it also takes it from its session.
func (w *watcher) beginRound() (listeners []*listener, waiters []chan struct{}, isDone bool) {
	s := w.session
	hasEnded := s.hasEnded() || s.ctx.Err() != nil
	n := &s.news
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, l := range n.listeners {
		if hasEnded {
			l.end()
		}
		if l.ctx.Err() == nil {
			listeners = append(listeners, l)
		}
	}
	isDone = len(listeners) == 0 && len(w.attachments) == 0
	if isDone {
		n.watcher = nil
	}
	return listeners, n.waiters, isDone
}

// round does little at a tick that finds nothing changed.
func (w *watcher) round(listeners []*listener, isWoken bool) {
	views := make(map[*listener]*view, len(listeners))
	haveMembersChanged := false
	for _, l := range listeners {
		v := w.views[l]
		if v == nil {
			v = w.welcome(l)
		}
		haveMembersChanged = w.look(l, v) || haveMembersChanged
		views[l] = v
	}
	w.views = views
	w.keepClaim(listeners)
	if isWoken || haveMembersChanged {
		w.reconcile(listeners, haveMembersChanged)
	}
	if len(listeners) == 0 && len(w.attachments) == 0 {
		w.wake()
	}
	w.session.probeGaps(w.memberWith)
}

func (w *watcher) welcome(l *listener) *view {
	s := w.session
	if !s.isModern() && w.claimForGet() {
		l.announceAll()
	}
	s.news.mu.Lock()
	defer s.news.mu.Unlock()
	return &view{fingerprint: s.news.fingerprint, delays: map[string]time.Duration{}}
}

// look brings v up to date, and tells l's client if its members or their versions have changed.
func (w *watcher) look(l *listener, v *view) (hasChanged bool) {
	var fingerprint strings.Builder
	v.members = nil
	for _, m := range l.members.All() {
		names := m.Names()
		version := backend.ConsentTool
		if !m.NeedsConsent() {
			version = m.Version(l.ctx)
			v.members = append(v.members, m)
		}
		fingerprint.WriteString(names.Prefix + " " + names.Server.Resource + " " + version + "\n")
	}
	fingerprint.WriteString(".") // so that having no members differs from not having looked
	if fingerprint.String() == v.fingerprint || l.ctx.Err() != nil {
		return false
	}
	hasChanged = v.fingerprint != ""
	v.fingerprint = fingerprint.String()
	v.asOf = nil
	if hasChanged {
		l.announceAll()
	}
	if slices.Contains(l.lists, mcpwire.ToolList) { // the next such stream goes on from here
		w.session.news.mu.Lock()
		defer w.session.news.mu.Unlock()
		w.session.news.fingerprint = v.fingerprint
	}
	return hasChanged
}

// memberWith returns the member with this prefix as some listener may use it, or nil.
func (w *watcher) memberWith(prefix string) backend.Member {
	for _, v := range w.views {
		for _, m := range v.members {
			if m.Names().Prefix == prefix {
				return m
			}
		}
	}
	return nil
}

func (w *watcher) hasSettled() bool {
	for _, a := range w.attachments {
		isStopping := a.ctx.Err() != nil && a.currentPhase() != phaseGivenUp
		if a.currentPhase() == phaseStarting || a.isSyncing() || isStopping {
			return false
		}
	}
	return true
}

// release lets go those of waiters that still wait.
func (w *watcher) release(waiters []chan struct{}) {
	n := &w.session.news
	n.mu.Lock()
	defer n.mu.Unlock()
	n.waiters = slices.DeleteFunc(slices.Clone(n.waiters), func(waiter chan struct{}) bool {
		isSettled := slices.Contains(waiters, waiter)
		if isSettled {
			close(waiter)
		}
		return isSettled
	})
}
