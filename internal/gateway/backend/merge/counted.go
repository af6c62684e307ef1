package merge

import (
	"errors"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
)

// All the subscriptions/listen requests of one owner share a session at an older member. This file keeps that session
// subscribed to each resource for as long as any of them asks for it.

// countedSubscriptions is guarded by its attachment's mu.
type countedSubscriptions struct {
	wanted demands
	// held has the member's own URIs to which it may be subscribed. The value says whether that is certain.
	held      map[string]bool
	isSyncing bool
}

// demands is who asks for each resource, by the member's own URI.
type demands map[string]*demand

type demand struct {
	member   backend.Member // as one of those who ask may use it
	subjects []*subject
}

// add refuses what would be more than one session's share.
func (all demands) add(m backend.Member, one *subject) {
	if one.isRefused.Load() {
		return
	}
	if all[one.own] == nil {
		if len(all) >= maxSubscriptions {
			one.isRefused.Store(true)
			return
		}
		all[one.own] = &demand{member: m}
	}
	all[one.own].subjects = append(all[one.own].subjects, one)
}

// refuse takes a demand, which may be nil, for one that the member will not meet.
func (d *demand) refuse() {
	if d != nil {
		refuseAllBut(d.subjects, nil)
	}
}

// want takes over wanted, and has the member's session brought in line with it.
func (a *attachment) want(wanted demands) {
	a.mu.Lock()
	a.counted.wanted = wanted
	if a.phase == phaseGivenUp {
		for _, d := range wanted {
			d.refuse()
		}
	}
	a.mu.Unlock()
	a.syncSubscriptions()
}

// doubtSubscriptions has them all made again, since the member or another replica may have ended them.
func (a *attachment) doubtSubscriptions() {
	a.mu.Lock()
	for uri := range a.counted.held {
		a.counted.held[uri] = false
	}
	a.mu.Unlock()
	a.syncSubscriptions()
}

func (a *attachment) isSyncing() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.counted.isSyncing
}

// syncSubscriptions does its work in the background.
func (a *attachment) syncSubscriptions() {
	a.mu.Lock()
	defer a.mu.Unlock()
	uri, _ := a.counted.nextChange()
	if uri == "" || a.inUse == nil || a.counted.isSyncing || a.ctx.Err() != nil {
		return
	}
	if a.counted.held == nil {
		a.counted.held = map[string]bool{}
	}
	a.counted.isSyncing = true
	a.session.merge.spawn(func() {
		for a.syncOne() {
		}
		a.watcher.wake()
	})
}

// nextChange returns a URI to subscribe to, or with a nil demand one to unsubscribe from, or else "".
func (c *countedSubscriptions) nextChange() (uri string, _ *demand) {
	for uri, d := range c.wanted {
		if !c.held[uri] {
			return uri, d
		}
	}
	for uri := range c.held {
		if c.wanted[uri] == nil {
			return uri, nil
		}
	}
	return "", nil
}

func (a *attachment) syncOne() (hasMore bool) {
	a.mu.Lock()
	uri, d := a.counted.nextChange()
	hasMore = uri != "" && a.ctx.Err() == nil
	a.counted.isSyncing = hasMore
	c := a.inUse
	a.mu.Unlock()
	switch {
	case !hasMore:
	case d == nil:
		a.unsubscribe(c, uri)
	default:
		a.subscribe(c, uri, d.member)
	}
	return hasMore
}

func (a *attachment) subscribe(c *connection, uri string, m backend.Member) {
	s := a.session
	err := s.askAbout(a.ctx, m, c, mcpwire.MethodSubscribe, uri)
	if errors.Is(err, errExpired) {
		a.expire(m)
		return
	}
	if err != nil && isDown(err) {
		a.awaitProbe(m, mcpwire.MethodSubscribe)
		return
	}
	s.merge.probes.noteUp(s.probeKey(m, mcpwire.MethodSubscribe))
	awaitsLink := err != nil && isUnlinked(a.ctx, m) // followLink will ask again
	a.mu.Lock()
	defer a.mu.Unlock()
	if err == nil || awaitsLink {
		a.counted.held[uri] = true
		return
	}
	a.counted.wanted[uri].refuse()
	delete(a.counted.wanted, uri)
}

// unsubscribe does not try twice. A subscription that stays costs only its updates, which no listener then takes.
func (a *attachment) unsubscribe(c *connection, uri string) {
	var err error
	if a.isPrivate || a.watcher.stillHasStream(a.ctx, a.prefix, c) {
		err = a.session.askAbout(a.ctx, a.currentMember(), c, mcpwire.MethodUnsubscribe, uri)
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if err == nil || !isDown(err) {
		delete(a.counted.held, uri)
		return
	}
	for other := range a.counted.held { // or else each would wait for its own timeout
		if a.counted.wanted[other] == nil || other == uri {
			delete(a.counted.held, other)
		}
	}
}
