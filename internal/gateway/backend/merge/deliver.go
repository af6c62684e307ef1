package merge

import (
	"context"
	"slices"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
)

// This file takes a member's request or notification that belongs to no call to the streams that are to have it.

// origin is where such a message has come from.
type origin struct {
	member     backend.Member
	connection *connection
	listener   *listener // set if it came with that listener's own subscriptions/listen
	// isOpen says that an attachment has read it, whose connection is open, and who can wait for an answer to be sent.
	isOpen bool
}

// deliver waits for the client. It returns false if the message is still to be dealt with, since no stream is open.
func (s *session) deliver(ctx context.Context, from origin, raw []byte) (isDone bool) {
	head := mcpwire.HeadOf(raw)
	if list := mcpwire.ChangedList(head.Method); list != nil {
		s.announce(list)
		return true
	}
	switch {
	case s.isModern():
		s.deliverToSubscriptions(ctx, from, head, raw)
		return true
	case head.Method == mcpwire.MethodResourceUpdated:
		if !showsUpdate(ctx, from.member, updatedURI(raw)) {
			return true
		}
	case head.Method == "", from.listener != nil:
		return true
	}
	line := s.translatorFor(from).notice(raw)
	if line == nil {
		return true
	}
	listeners := s.news.openListeners()
	return len(listeners) > 0 && listeners[0].send(ctx, line)
}

func updatedURI(update []byte) string { return mcpwire.StringMember(update, mcpwire.PathURI...) }

func showsUpdate(ctx context.Context, m backend.Member, own string) bool {
	shows, err := m.Shows(ctx, mcpwire.ResourceList)
	return err == nil && shows(own)
}

// deliverToSubscriptions gives a client of 2026-07-28 only what it has asked for.
func (s *session) deliverToSubscriptions(ctx context.Context, from origin, head mcpwire.Head, raw []byte) {
	if head.IsRequest() {
		s.answerMember(from, answerAcross(head))
		return
	}
	listeners := s.news.openListeners()
	if from.listener != nil {
		listeners = []*listener{from.listener}
	}
	for _, l := range listeners {
		in := l.asked[from.member.Names().Prefix]
		switch {
		case in == nil:
		case head.Method == mcpwire.MethodResourceUpdated:
			l.sendUpdate(ctx, in, raw)
		case head.Method == mcpwire.MethodTaskUpdated && from.listener != nil:
			id := mcpwire.StringMember(raw, mcpwire.PathTask...)
			if slices.ContainsFunc(in.tasks, func(one *subject) bool { return one.own == id }) {
				l.sendTagged(ctx, s.translatorFor(from).notice(raw))
			}
		}
	}
}

// sendUpdate sends an update once for each name under which l has asked for it.
func (l *listener) sendUpdate(ctx context.Context, in *interest, raw []byte) {
	own := updatedURI(raw)
	var uris []string
	for _, one := range in.resources {
		if uri, isCovered := one.nameFor(own); isCovered && !one.isRefused.Load() {
			uris = append(uris, uri)
		}
	}
	if len(uris) == 0 || !showsUpdate(ctx, in.member, own) {
		return
	}
	for _, uri := range distinct(uris) {
		line, err := mcpwire.RewriteMessage(raw, mcpwire.SetAt(mcpwire.PathURI, mcpwire.Quote(uri)))
		if err == nil {
			l.sendTagged(ctx, line)
		}
	}
}

// sendTagged sends a notification, unless it is nil, with the id of l's subscription.
func (l *listener) sendTagged(ctx context.Context, line []byte) {
	if line != nil {
		l.send(ctx, mcpwire.WithMember(line, l.id, mcpwire.PathNotifiedSubscription...))
	}
}

// refuseRequest answers a request that will not reach the client, and does nothing for a notification.
func (s *session) refuseRequest(from origin, head mcpwire.Head, reason string) {
	if !head.IsRequest() || !head.HasID() {
		return
	}
	answer := mcpwire.Errorf(mcpwire.CodeInternal, "The request has not reached the client: %s", reason).For(head.ID)
	if head.Method == mcpwire.MethodPing {
		answer = mcpwire.Response(head.ID, mcpwire.EmptyResult(false))
	}
	s.answerMember(from, answer)
}

func (s *session) answerMember(from origin, answer mcpwire.Message) {
	if !from.isOpen {
		s.translatorFor(from).answerForClient(answer)
		return
	}
	ctx, cancel := context.WithTimeout(s.ctx, releaseTimeout)
	defer cancel()
	_ = s.notify(ctx, from.member, from.connection, answer) // the member's request then times out
}

func (s *session) translatorFor(from origin) translator {
	return translator{session: s, member: from.member, conn: from.connection}
}
