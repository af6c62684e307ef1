package merge

import (
	"context"
	"errors"
	"io"
	"net/http"
	"sync"
	"time"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
)

const (
	// The pause before a member's stream is opened again doubles, until a stream has lasted for steadyAfter.
	minStreamPause = 100 * time.Millisecond
	maxStreamPause = 30 * time.Second
	steadyAfter    = 5 * time.Second
)

// attachmentKey is all that an attachment depends on. When any of it changes, the watcher starts another.
type attachmentKey struct {
	prefix string
	// connection is nil for an attachment that only opens one.
	connection *connection
	// listener is nil for the GET at an older member, which serves all of the session's listeners.
	listener *listener
	interest *interest // the listener's, or nil
	// isPrivate says that another replica has the stream of connection, so that this one needs a session of its own.
	isPrivate bool
}

// attachment follows one stream of a member's, and opens it again whenever it ends.
type attachment struct {
	attachmentKey
	watcher *watcher
	session *session
	ctx     context.Context
	stop    context.CancelFunc

	mu      sync.Mutex
	member  backend.Member // that of a stream which is still open, if there is one
	phase   phase
	inUse   *connection // connection, or the private one once that is open
	counted countedSubscriptions
	link    string // see followLink
}

type phase int

const (
	phaseStarting phase = iota
	phaseSettled        // its first attempt has succeeded or failed
	phaseGivenUp        // it has ended, and another would fare no better until the settings change
	phaseEnded
)

// streamPosition is where a connection's stream has left off.
type streamPosition struct{ tag, lastEventID string }

func (a *attachment) currentMember() backend.Member {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.member
}

func (a *attachment) setMember(m backend.Member) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.member = m
}

func (a *attachment) currentPhase() phase {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.phase
}

// reach never goes back to an earlier phase.
func (a *attachment) reach(next phase) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if next > a.phase {
		a.phase = next
		a.watcher.wake()
	}
}

// run follows the stream until the attachment is stopped, or the stream is of no more use.
func (a *attachment) run() {
	c := a.connection
	if a.isPrivate {
		c = a.openPrivately()
		if c == nil {
			a.finish()
			return
		}
	}
	a.mu.Lock()
	a.inUse = c
	a.mu.Unlock()
	a.syncSubscriptions()

	a.follow(c)
	if a.isPrivate {
		c.close(a.currentMember())
	}
	a.finish()
}

func (a *attachment) finish() {
	last := phaseGivenUp
	if a.ctx.Err() != nil {
		last = phaseEnded
	}
	a.stop()
	a.reach(last)
}

// openPrivately returns nil if the member refuses, or the attachment is stopped.
func (a *attachment) openPrivately() *connection {
	for {
		m := a.currentMember()
		ctx, cancel := context.WithTimeout(a.ctx, connectTimeout)
		c, err := a.session.openSession(ctx, m)
		cancel()
		if err == nil || !isDown(err) {
			a.session.merge.probes.noteUp(a.session.probeKey(m, mcpwire.MethodInitialize))
			return c
		}
		a.reach(phaseSettled)
		if !a.awaitProbe(m, mcpwire.MethodInitialize) {
			return nil
		}
	}
}

// streamHistory is what an attachment remembers from one stream to the next.
type streamHistory struct {
	pause  time.Duration // before the next one
	hasGap bool          // the member may have announced a change that the client has missed
}

func (a *attachment) follow(c *connection) {
	var history streamHistory
	for a.ctx.Err() == nil {
		m := a.currentMember()
		stream, err := a.openStream(m, c)
		if err == nil || !isDown(err) {
			a.noteAnswer(m, history.hasGap)
		}
		switch {
		case err == nil:
			a.reach(phaseSettled)
			began := time.Now()
			end := a.relay(stream, c)
			history.noteStream(c, end, time.Since(began), stream.Retry)
		case errors.Is(err, errExpired):
			a.session.merge.probes.noteUp(a.session.probeKey(m, methodStream))
			a.expire(m)
			return
		case !isDown(err):
			a.interest.keepOnly(mcpwire.ListenFilter{})
			return
		default:
			a.reach(phaseSettled)
			history.hasGap = true
		}

		switch {
		case c.isModern() && m.Info().StartsProcesses: // another request would start the process again
			a.expire(m)
		case err == nil:
			_ = pause(a.ctx, history.pause)
		case isBusy(err):
			history.lengthenPause()
			_ = pause(a.ctx, history.pause)
		default:
			a.awaitProbe(m, methodStream)
		}
	}
}

// noteAnswer is for when the member has opened a stream, or has said that it has none.
func (a *attachment) noteAnswer(m backend.Member, followsGap bool) {
	s := a.session
	s.merge.probes.noteUp(s.probeKey(m, methodStream))
	if followsGap {
		s.announce(mcpwire.ChangingLists...)
		a.doubtSubscriptions()
	}
}

// noteStream is told how a stream has ended, how long it has lasted, and what pause the member has asked for.
func (h *streamHistory) noteStream(c *connection, end error, lasted, retry time.Duration) {
	if lasted >= steadyAfter {
		h.pause = 0
	}
	// Only a session would show whether the member has been restarted. Streams that keep ending at once mean nothing.
	mayHaveRestarted := c.Session == "" && h.pause < time.Second
	h.hasGap = !errors.Is(end, io.EOF) || mayHaveRestarted
	h.lengthenPause()
	h.pause = min(max(h.pause, retry), maxStreamPause)
}

func (h *streamHistory) lengthenPause() {
	h.pause = min(max(2*h.pause, minStreamPause), maxStreamPause)
}

// awaitProbe is for after a failure. It reports whether it is time for another attempt.
func (a *attachment) awaitProbe(m backend.Member, method string) bool {
	return a.session.merge.probes.await(a.ctx, a.session.probeKey(m, method))
}

func (a *attachment) openStream(m backend.Member, c *connection) (*memberStream, error) {
	s := a.session
	if c.isModern() {
		return s.listenFor(a.ctx, m, c, a.listener.lists, a.interest)
	}
	lastEventID := s.news.lastEventID(a.prefix, c)
	stream, err := s.getStream(a.ctx, m, c, lastEventID)
	if lastEventID != "" && mayHaveForgottenEvent(err) {
		s.news.setLastEventID(a.prefix, c, "")
		return s.getStream(a.ctx, m, c, "")
	}
	return stream, err
}

// mayHaveForgottenEvent reports whether a member may have refused a GET for its Last-Event-ID.
func mayHaveForgottenEvent(err error) bool {
	refusal, isRefusal := errors.AsType[*refusalError](err)
	return isRefusal && !isBusy(err) && refusal.status <= http.StatusInternalServerError
}

// relay passes on the messages of a stream, and closes it. It returns io.EOF if the member has ended it in good order.
func (a *attachment) relay(stream *memberStream, c *connection) error {
	defer func() {
		_ = stream.Close()
		if stream.LastID != "" && !c.isModern() {
			a.session.news.setLastEventID(a.prefix, c, stream.LastID)
		}
	}()
	for {
		msg, err := stream.Next()
		switch {
		case errors.Is(err, mcpwire.ErrNotJSON):
		case err != nil:
			return err
		case msg.Event != mcpwire.EventMessage:
		case c.isModern() && (msg.IsResponse || msg.Method == mcpwire.MethodCancelled):
			return io.EOF
		case !msg.IsResponse:
			a.pass(msg, c)
		}
	}
}

// pass reads a message whole before the client gets any of it, so that a member that stalls holds up no other.
func (a *attachment) pass(msg *mcpwire.ReplyMessage, c *connection) {
	s := a.session
	from := origin{member: a.currentMember(), connection: c, listener: a.listener, isOpen: true}
	memory := s.newHolding()
	defer memory.release()
	raw, err := wholeMessage(msg, memory)
	if err != nil {
		s.refuseRequest(from, mcpwire.Head{ID: msg.ID, Method: msg.Method}, "it is too large, or has broken off")
		return
	}
	if !s.deliver(a.ctx, from, raw) {
		s.passOn(from.member, c, raw)
	}
}

// expire gives up a session that the member has ended, and the attachment with it.
func (a *attachment) expire(m backend.Member) {
	s := a.session
	if a.ctx.Err() != nil {
		return
	}
	defer a.stop()
	a.reach(phaseSettled)
	if m.Info().StartsProcesses { // its lists are now those of Usher's own listing
		s.announce(mcpwire.ChangingLists...)
	} else {
		s.noteOutage(m)
	}
	if !a.isPrivate {
		s.merge.noteStoreOutage(ignoreEnd(s.forget(a.ctx, m, a.connection)))
	}
	if s.opened(m) == a.connection { // the watcher will try it again
		_ = pause(a.ctx, probeInterval)
	}
}

// ignoreEnd returns nil for an error that says only that the session or the attachment has ended.
func ignoreEnd(err error) error {
	if errors.Is(err, backend.ErrNoSession) || errors.Is(err, context.Canceled) {
		return nil
	}
	return err
}

func (n *news) lastEventID(prefix string, c *connection) string {
	n.mu.Lock()
	defer n.mu.Unlock()
	if last := n.positions[prefix]; last.tag == c.Tag {
		return last.lastEventID
	}
	return ""
}

func (n *news) setLastEventID(prefix string, c *connection, id string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.positions == nil {
		n.positions = map[string]streamPosition{}
	}
	n.positions[prefix] = streamPosition{tag: c.Tag, lastEventID: id}
}
