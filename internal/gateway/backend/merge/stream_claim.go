package merge

import (
	"context"
	"time"

	"github.com/usher-mcp/usher/internal/oauth"
)

// A member's session has one stream, so replicas must agree on who takes it. The latest to put its watcher's tag into
// state.Stream does. The earlier one ends its client's GET, or goes on with its subscriptions in sessions of its own.

// firstStreamWindow is how soon after initialize a GET may pass for the session's first.
const firstStreamWindow = time.Minute

// claim returns the tag that it has replaced.
func (w *watcher) claim() (earlier string, _ error) {
	s := w.session
	ctx, cancel := context.WithTimeout(s.ctx, releaseTimeout)
	defer cancel()
	err := s.update(ctx, func(st *state) error {
		earlier = st.Stream
		st.Stream = w.tag
		return nil
	})
	w.hasClaimed = err == nil
	s.merge.noteStoreOutage(ignoreEnd(err))
	return earlier, err
}

// claimForGet reports whether the session may have had a stream before. Nobody has listened to the members since.
func (w *watcher) claimForGet() (mayFollowAnother bool) {
	s := w.session
	s.news.mu.Lock()
	mayFollowAnother = s.news.hasListened
	s.news.hasListened = true
	s.news.mu.Unlock()

	// An idle session is forgotten.
	if s.beganBefore(time.Now().Add(-min(firstStreamWindow, s.merge.idleTimeout()))) {
		mayFollowAnother = true
	}
	if !s.merge.config.Replicated {
		return mayFollowAnother || s.beganBefore(s.merge.createdAt)
	}
	earlier, err := w.claim()
	return mayFollowAnother || earlier != "" || err != nil
}

// beganBefore relies on ids that sort by their time.
func (s *session) beganBefore(t time.Time) bool { return s.id < oauth.FirstIDAt(t) }

// keepClaim makes a claim for subscriptions, or ends a GET that a later one has replaced.
func (w *watcher) keepClaim(listeners []*listener) {
	s := w.session
	if !s.merge.config.Replicated || len(listeners) == 0 {
		return
	}
	holder := s.current().Stream
	switch {
	case s.isModern() && (!w.hasClaimed || holder == ""):
		_, _ = w.claim() // the next round tries again
	case !s.isModern() && w.hasClaimed && holder != w.tag && holder != "":
		listeners[0].end()
	}
}

// releaseClaim lets another replica's subscriptions have the shared sessions.
func (w *watcher) releaseClaim() {
	s := w.session
	if !s.isModern() || s.current().Stream != w.tag || s.ctx.Err() != nil {
		return
	}
	ctx, cancel := context.WithTimeout(s.ctx, releaseTimeout)
	defer cancel()
	err := s.update(ctx, func(st *state) error {
		if st.Stream == w.tag {
			st.Stream = ""
		}
		return nil
	})
	s.merge.noteStoreOutage(ignoreEnd(err))
}

// hasStream reports whether the stream of c is this replica's to take.
func (w *watcher) hasStream(prefix string, c *connection) bool {
	st := w.session.current()
	isShared := w.session.merge.config.Replicated && st.Connections[prefix] == c
	return !isShared || st.Stream == w.tag
}

// stillHasStream is hasStream by the store as it is now.
func (w *watcher) stillHasStream(ctx context.Context, prefix string, c *connection) bool {
	return w.session.catchUp(ctx) == nil && w.hasStream(prefix, c)
}
