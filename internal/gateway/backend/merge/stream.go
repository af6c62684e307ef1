package merge

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"time"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/oauth"
)

// This file has a client's stream: the reply to a session's GET, or to subscriptions/listen.
//
// While a session has such a stream, one watcher (watcher.go) keeps an attachment (attachment.go) to each member's own.
// What they bring goes through news.go and deliver.go to the listener, which the gateway reads.

// attachWait is how long a reply waits for the members' streams, so that its client misses nothing that it causes next.
const attachWait = 500 * time.Millisecond

// listener is one open stream of a client's, and the body of its reply.
type listener struct {
	session *session
	members backend.Members
	id      []byte          // of its subscriptions/listen; nil for a GET
	lists   []*mcpwire.List // those of whose changes it tells
	asked   interests       // what else a subscriptions/listen has asked for; it never changes

	ctx    context.Context // ends with the stream
	end    context.CancelFunc
	detach func() bool // stops the end of the session from ending ctx

	events chan streamEvent // unbuffered, so that the members take turns
	signal chan struct{}    // says that changed has grown

	// session.news.mu guards these.
	changed     []*mcpwire.List
	announceAt  time.Time // when changed is due
	announcedAt time.Time

	// Only the reader uses these.
	unread   streamEvent
	hasEnded bool
}

// streamEvent is one or more whole events.
type streamEvent struct {
	data   []byte
	onRead chan struct{} // closed when data has been read; may be nil
}

// eventsOf gives each event this id, unless it is "".
func eventsOf(id string, messages ...mcpwire.Message) streamEvent {
	var events bytes.Buffer
	for _, m := range messages {
		_ = mcpwire.WriteEvent(&events, mcpwire.EventMessage, id, m.Bytes()) // a Buffer takes everything
	}
	return streamEvent{data: events.Bytes()}
}

// openStream answers GET.
func (r *request) openStream() (*http.Response, error) {
	l := r.newListener(mcpwire.ChangingLists)
	l.open()
	return l.reply(), nil
}

func (r *request) newListener(lists []*mcpwire.List) *listener {
	l := &listener{
		session: r.session,
		members: r.Members,
		id:      r.Call.ID,
		lists:   lists,
		events:  make(chan streamEvent),
		signal:  make(chan struct{}, 1),
	}
	l.ctx, l.end = context.WithCancel(r.ctx)
	l.detach = context.AfterFunc(r.session.ctx, l.end)
	return l
}

func (l *listener) open() {
	l.session.addListener(l)
	l.session.awaitAttachments(l.ctx)
}

func (l *listener) reply() *http.Response {
	reply := unsizedReply(typeEvents, nil)
	reply.Body = l
	return reply
}

// send waits for its turn, and then until the client has read the message, which is one line.
func (l *listener) send(ctx context.Context, message []byte) (isSent bool) {
	var data bytes.Buffer
	_ = mcpwire.WriteMessageEvent(&data, message) // a Buffer takes everything
	event := streamEvent{data: data.Bytes(), onRead: make(chan struct{})}
	select {
	case l.events <- event:
	case <-l.ctx.Done():
		return false
	case <-ctx.Done():
		return false
	}
	select {
	case <-event.onRead:
	case <-l.ctx.Done():
	}
	return true
}

func (l *listener) Read(p []byte) (int, error) {
	for len(l.unread.data) == 0 {
		if l.hasEnded {
			return 0, io.EOF
		}
		l.unread = l.awaitEvent()
	}
	n := copy(p, l.unread.data)
	l.unread.data = l.unread.data[n:]
	if len(l.unread.data) == 0 {
		if l.unread.onRead != nil {
			close(l.unread.onRead)
		}
		l.unread = streamEvent{}
	}
	return n, nil
}

// awaitEvent may return an empty one.
func (l *listener) awaitEvent() streamEvent {
	if l.ctx.Err() != nil {
		l.hasEnded = true
		return l.lastEvents()
	}
	changed, due := l.takeChanges()
	if len(changed) > 0 {
		return eventsOf(l.newEventID(), mcpwire.Subscription{ID: l.id, Lists: changed}.Changes()...)
	}
	select {
	case event := <-l.events:
		return event
	case <-due:
	case <-l.signal:
	case <-l.ctx.Done():
	}
	return streamEvent{}
}

// newEventID returns an id that resumes nothing, or "" for a subscription. Each GET but a session's first begins with
// changes, and so with an id. The Go SDK gives up its session when five streams in a row have brought none.
func (l *listener) newEventID() string {
	if l.id != nil {
		return ""
	}
	return oauth.NewID()
}

// lastEvents end a subscription gracefully. If the merge is gone, its client is also told that the lists have changed,
// since it need not subscribe again. A GET needs neither, because its client connects again.
func (l *listener) lastEvents() streamEvent {
	if l.id == nil {
		return streamEvent{}
	}
	subscription := mcpwire.Subscription{ID: l.id, Lists: l.lists}
	var messages []mcpwire.Message
	if l.session.ctx.Err() != nil {
		messages = subscription.Changes()
	}
	return eventsOf("", append(messages, subscription.End())...)
}

func (l *listener) Close() error {
	l.end()
	l.detach()
	l.session.removeListener(l)
	return nil
}
