package merge

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/policy"
)

// translator turns a member's requests and notifications into what the client gets.
type translator struct {
	session *session
	member  backend.Member
	conn    *connection // which may still be opening, so only its Tag is read
	call    *call       // whose reply the messages are in; nil for any other stream
}

// errNotForClient drops a message.
var errNotForClient = errors.New("the message is not for this client")

// wholeMessage reads all of m. What is beyond its Start takes memory.
func wholeMessage(m *mcpwire.ReplyMessage, memory *holding) ([]byte, error) {
	if m.IsWhole {
		return m.Start, nil
	}
	return io.ReadAll(&heldReader{Reader: m, memory: memory})
}

// notice returns one line for a whole message, or nil if the client is not to get it. It never waits for a member.
func (t translator) notice(raw []byte) []byte {
	parsed, err := mcpwire.Parse(raw)
	if err != nil || parsed.Method == "" {
		return nil
	}
	// It is written anew, so that no client finds a second method or id in it.
	notice := mcpwire.Notification(parsed.Method, parsed.Params)
	if parsed.HasID() {
		notice.ID = parsed.ID
	}
	raw = notice.Bytes()
	if !t.passes(notice.Head, raw) {
		return nil
	}
	translated, err := mcpwire.RewriteMessage(raw, t.rewrites(notice.Head, raw)...)
	if err != nil {
		return nil
	}
	return translated
}

// passes also answers a request that does not pass, and hands on the news that belongs on another stream.
func (t translator) passes(head mcpwire.Head, raw []byte) bool {
	s := t.session
	switch {
	case head.IsRequest() && s.isModern():
		t.answerForClient(answerAcross(head))
		return false
	case head.IsRequest() && !t.mayAskAboutTask(head.Method, raw):
		t.answerForClient(errNoTask.For(head.ID))
		return false
	case head.Method == mcpwire.MethodAcknowledged:
		return false
	case !s.isModern():
		return true
	case head.Method == mcpwire.MethodCancelled, head.Method == mcpwire.MethodElicitationComplete,
		head.Method == mcpwire.MethodTaskStatus:
		return false // these are about what such a client cannot have
	case head.Method == mcpwire.MethodLog:
		return t.call != nil && t.call.wantsLog(mcpwire.StringMember(raw, mcpwire.PathLogLevel...))
	case t.call != nil && isForListeners(head.Method):
		s.passOn(t.member, t.conn, raw)
		return false
	}
	return true
}

// isForListeners reports whether a client of 2026-07-28 gets a notification only through subscriptions/listen.
func isForListeners(method string) bool {
	return method == mcpwire.MethodResourceUpdated || mcpwire.ChangedList(method) != nil
}

func (t translator) rewrites(head mcpwire.Head, raw []byte) []mcpwire.Rewrite {
	rename := &renamer{names: t.member.Names()}
	var rewrites []mcpwire.Rewrite
	if head.IsRequest() {
		rewrites = append(rename.rewritesAt(&placesInRequest),
			mcpwire.ReplaceAt(mcpwire.PathID, t.requestID),
			mcpwire.ReplaceAt(mcpwire.PathOfferedProgressToken, t.requestID),
			mcpwire.ReplaceAt(mcpwire.PathTask, sameTaskAs(raw)))
	} else {
		rewrites = rename.rewritesAt(&placesInNotification)
	}
	switch head.Method {
	case mcpwire.MethodCancelled:
		return append(rewrites, mcpwire.ReplaceAt(mcpwire.PathCancelledID, t.requestID))
	case mcpwire.MethodProgress:
		return append(rewrites, mcpwire.ReplaceAt(mcpwire.PathProgressToken, t.progressToken))
	case mcpwire.MethodResourceUpdated:
		return append(rewrites, mcpwire.ReplaceAt(mcpwire.PathURI, t.subscribedURI))
	case mcpwire.MethodLog:
		return append(rewrites, mcpwire.RemoveAt(mcpwire.PathLogger), mcpwire.AddAt(mcpwire.PathLogger, t.logger(raw)))
	}
	return rewrites
}

func (t translator) requestID(own []byte) ([]byte, error) {
	return memberID{prefix: t.member.Names().Prefix, tag: t.conn.Tag, own: own}.forClient(), nil
}

// progressToken returns the client's token, if the member was given the call that it stands for.
func (t translator) progressToken(token []byte) ([]byte, error) {
	if t.call != nil && mcpwire.SameID(token, t.call.sentToken) {
		return t.call.token, nil
	}
	if original, ok := t.session.openProgress(t.member.Names().Prefix, token); ok {
		return original, nil
	}
	return nil, errNotForClient
}

// subscribedURI spells a URI as the client did when it subscribed.
func (t translator) subscribedURI(own []byte) ([]byte, error) {
	merged, _ := t.member.Names().MergedName(policy.ResourceURIs, mcpwire.Unquote(own)) // only a tool can lack a name
	return mcpwire.Quote(cmp.Or(t.session.current().Subscriptions[merged], merged)), nil
}

// logger returns PREFIX, or PREFIX/LOGGER for a log message that names its logger.
func (t translator) logger(raw []byte) []byte {
	name := t.member.Names().Prefix
	if own := mcpwire.StringMember(raw, mcpwire.PathLogger...); own != "" {
		name += "/" + own
	}
	return mcpwire.Quote(name)
}

// answerForClient sends a member the answer to a request that the client does not get.
// A member that has too many of those on their way gets none.
func (t translator) answerForClient(answer mcpwire.Message) {
	const maxOwnAnswers = 16
	s := t.session
	if s.calls.ownAnswers.Add(1) > maxOwnAnswers {
		s.calls.ownAnswers.Add(-1)
		return
	}
	answer.ID = slices.Clone(answer.ID) // so that it does not keep the whole request
	s.merge.spawn(func() {
		defer s.calls.ownAnswers.Add(-1)
		ctx, cancel := context.WithTimeout(s.ctx, releaseTimeout)
		defer cancel()
		if c := s.connectionWithTag(ctx, t.member, t.conn.Tag); c != nil {
			_ = s.notify(ctx, t.member, c, answer) // a member that does not take it waits no longer than it would have
		}
	})
}
