package merge

import (
	"context"
	"net/http"
	"sync"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
)

var errUnknownID = mcpwire.Errorf(mcpwire.CodeInvalidParams,
	"the server has sent this client no request with that id or progress token")

// passMessage sends on a client's notification or response. Whether a member takes it is not the client's concern.
// Any other notification is dropped, since nothing says which member it is for.
func (r *request) passMessage() (*http.Response, error) {
	var err error
	switch r.Call.Method {
	case "":
		return r.passAnswer(mcpwire.PathID)
	case mcpwire.MethodProgress:
		return r.passAnswer(mcpwire.PathProgressToken)
	case mcpwire.MethodCancelled:
		err = r.passCancellation()
	case mcpwire.MethodTaskStatus:
		r.passTaskStatus()
	case mcpwire.MethodRootsChanged:
		r.withEachOpen(r.passRootsChanged)
	}
	if err != nil {
		return nil, err
	}
	return accepted(), nil
}

// passAnswer sends a response or a report of progress to the member whose request it names at path.
func (r *request) passAnswer(path mcpwire.Path) (*http.Response, error) {
	id, ok := readMemberID(mcpwire.Member(r.Body, path...))
	if !ok {
		return jsonReply(http.StatusBadRequest, errUnknownID.For(nil).Bytes()), nil
	}
	m := memberWith(r.Members, id.prefix)
	if m == nil {
		return accepted(), nil
	}
	c := r.session.connectionWithTag(r.ctx, m, id.tag)
	if c == nil { // whoever asked is gone
		return accepted(), nil
	}
	edits := append(answerEdits(id.prefix), mcpwire.Edit{Path: path, Change: replaceWith(id.own)})
	if r.Call.IsResponse() {
		if err := r.noteClientTask(id.prefix); err != nil {
			return nil, err
		}
		edits = append(edits, mcpwire.Edit{Path: mcpwire.PathListedTasks, Change: r.session.onlyTasksOf(id.prefix)})
	}
	body, err := mcpwire.EditClientMessage(r.Body, edits...)
	if err != nil {
		refusal := mcpwire.Errorf(mcpwire.CodeInvalidParams, "Invalid params: %v", err)
		return jsonReply(http.StatusBadRequest, refusal.For(nil).Bytes()), nil
	}
	r.deliver(m, c, body)
	return accepted(), nil
}

// answerEdits are for any of a client's messages that goes to one member.
func answerEdits(prefix string) []mcpwire.Edit {
	return []mcpwire.Edit{
		{Path: mcpwire.PathRelatedTask, Change: ownRelatedTask(prefix)},
		{Path: mcpwire.PathResultRelatedTask, Change: ownRelatedTask(prefix)},
	}
}

// deliver sends body in the place of the client's notification or response.
func (r *request) deliver(m backend.Member, c *connection, body []byte) {
	reply, err := r.session.post(r.ctx, m, c, &message{Head: r.Call.Head, body: body, from: r})
	if err == nil {
		_ = peekRefusal(reply) // so that the member's exchange ends by itself
		_ = reply.Body.Close()
	}
}

// passRootsChanged leaves it to each member's client_roots whether it is told.
func (r *request) passRootsChanged(ctx context.Context, m backend.Member, c *connection) {
	if !c.isModern() {
		_ = r.session.notify(ctx, m, c, mcpwire.Notification(mcpwire.MethodRootsChanged, nil)) // it keeps the old ones
	}
}

// withEachOpen calls use for all the members that have a connection, at once, and gives them listWait.
func (r *request) withEachOpen(use func(context.Context, backend.Member, *connection)) {
	ctx, cancel := context.WithTimeout(r.ctx, listWait)
	defer cancel()
	var waits sync.WaitGroup
	for _, m := range r.Members.All() {
		if c := r.session.opened(m); c != nil {
			waits.Go(func() { use(ctx, m, c) })
		}
	}
	waits.Wait()
}

// connectionWithTag returns nil if that connection is gone. It may be opening, or have been opened by another replica.
func (s *session) connectionWithTag(ctx context.Context, m backend.Member, tag string) *connection {
	if c := s.opened(m); c != nil && c.Tag == tag {
		return c
	}
	endTurn, err := s.takeTurn(ctx, m.Names().Prefix)
	if err != nil {
		return nil
	}
	endTurn()
	_ = s.catchUp(ctx) // without it, the connection counts as gone
	if c := s.opened(m); c != nil && c.Tag == tag {
		return c
	}
	return nil
}
