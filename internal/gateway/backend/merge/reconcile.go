package merge

import (
	"context"
	"slices"
	"time"

	"github.com/usher-mcp/usher/internal/gateway/backend"
)

// This file says which attachments a session's listeners need, and brings that about.

// A command's process may have been stopped to make room for another user. So only subscriptions have it started again
// without a request, each time later than the last. Any other member's session is opened again sooner, by a probe.
const (
	minRestartDelay = 15 * time.Second
	maxRestartDelay = 15 * time.Minute
)

// need is why an attachment is wanted.
type need struct {
	member  backend.Member
	demands demands // for the session that an owner's listeners share at an older member
}

// reconcile gives the attachments that have given up another chance if the members have changed.
func (w *watcher) reconcile(listeners []*listener, haveMembersChanged bool) {
	needs := map[attachmentKey]*need{}
	for _, l := range listeners {
		for _, m := range w.views[l].members {
			w.addNeed(needs, l, m)
		}
	}
	for key, a := range w.attachments {
		now := a.currentPhase()
		if now == phaseEnded || (now == phaseGivenUp && (haveMembersChanged || needs[key] == nil)) {
			delete(w.attachments, key)
		}
	}
	for key, wanted := range needs {
		a := w.attachments[key]
		isNew := a == nil
		if isNew {
			a = w.attach(key, wanted.member)
		}
		a.setMember(wanted.member)
		a.want(wanted.demands)
		isLinkedSession := wanted.member.Names().Server.NeedsLink && key.connection != nil && !key.connection.isModern()
		if isLinkedSession && (isNew || haveMembersChanged) {
			w.session.merge.spawn(a.followLink)
		}
	}
	for key, a := range w.attachments {
		if needs[key] != nil {
			continue
		}
		a.want(nil)
		if !a.isSyncing() && !w.awaitsSuccessor(key, needs) {
			a.stop()
		}
	}
}

func (w *watcher) addNeed(needs map[attachmentKey]*need, l *listener, m backend.Member) {
	s := w.session
	v := w.views[l]
	key := attachmentKey{prefix: m.Names().Prefix, connection: s.opened(m)}
	in := w.interestsOf(l)[key.prefix]
	if in == nil && len(l.lists) == 0 {
		return
	}
	if key.connection != nil {
		v.delays[key.prefix] = max(v.delays[key.prefix], minRestartDelay)
	}

	switch {
	case key.connection == nil:
		// A GET asks nothing of a member. A subscription does, but not so much that a process must run for its lists.
		if in != nil || (s.isModern() && !m.Info().StartsProcesses) {
			key.listener = l
			needs[key] = &need{member: m}
		}
	case key.connection.isModern():
		key.listener = l
		key.interest = in
		needs[key] = &need{member: m}
	default:
		key.isPrivate = s.isModern() && !w.hasStream(key.prefix, key.connection)
		if needs[key] == nil {
			needs[key] = &need{member: m, demands: demands{}}
		}
		if in != nil && s.isModern() {
			refuseAllBut(in.tasks, nil) // they do not cross the divide
			for _, one := range in.resources {
				needs[key].demands.add(m, one)
			}
		}
	}
}

// interestsOf returns the same *interest for as long as the subscriptions at its member are the same, and in force.
func (w *watcher) interestsOf(l *listener) interests {
	if l.id != nil {
		return l.asked
	}
	v := w.views[l]
	st := w.session.current()
	if st == v.asOf {
		return v.subscribed
	}
	isSame := func(now, earlier *subject) bool { return now.own == earlier.own && !earlier.isRefused.Load() }
	subscribed := interests{}
	for _, m := range v.members {
		prefix := m.Names().Prefix
		in, earlier := st.interestIn(m), v.subscribed[prefix]
		if in != nil && earlier != nil && slices.EqualFunc(in.resources, earlier.resources, isSame) {
			in = earlier
		}
		subscribed[prefix] = in
	}
	v.subscribed = subscribed
	v.asOf = st
	return subscribed
}

// awaitsSuccessor reports whether the same listener's next stream at the same member is still opening. Until it has
// opened the earlier one stays, so that a change of subscriptions loses no update.
func (w *watcher) awaitsSuccessor(key attachmentKey, needs map[attachmentKey]*need) bool {
	v := w.views[key.listener]
	if v == nil || key.connection == nil {
		return false
	}
	key.interest = v.subscribed[key.prefix]
	return needs[key] != nil && w.attachments[key].currentPhase() == phaseStarting
}

func (w *watcher) attach(key attachmentKey, m backend.Member) *attachment {
	s := w.session
	a := &attachment{attachmentKey: key, watcher: w, session: s, member: m}
	a.ctx, a.stop = context.WithCancel(s.ctx)
	w.attachments[key] = a
	if key.connection != nil {
		go a.run()
		return a
	}
	delays := w.views[key.listener].delays
	delay := delays[key.prefix]
	delays[key.prefix] = min(2*delay, maxRestartDelay)
	go a.connect(delay)
	return a
}

// connect is run for an attachment without a connection. The watcher replaces it once there is one.
func (a *attachment) connect(delay time.Duration) {
	defer a.finish()
	s := a.session
	if delay > 0 {
		a.reach(phaseSettled)
	}
	for a.ctx.Err() == nil && pause(a.ctx, delay) == nil {
		m := a.currentMember()
		_, err := s.connect(a.ctx, m)
		switch {
		case err == nil:
			a.stop()
		case a.ctx.Err() != nil:
		case !m.Info().StartsProcesses:
			s.noteOutage(m) // its probe opens the connection
			return
		}
		a.reach(phaseSettled)
		delay = min(max(2*delay, minRestartDelay), maxRestartDelay)
	}
}
