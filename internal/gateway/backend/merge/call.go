package merge

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
)

// call is a client's request that one member answers. All its work is done by whoever reads the reply.
// This file sends it, and call_reply.go reads what comes back.
type call struct {
	*request
	to     target
	rename renamer

	follower *time.Timer // see followCancellations; nil if that is not needed

	// These are about the latest sending.
	conn             *connection
	sent             message
	token, sentToken []byte // for progress: the client's, and what the member got for it
	mayHaveRun       bool
	isAnswered       bool

	// These are about the member's reply.
	reply    *http.Response // nil if there is none, or it has been closed
	messages *mcpwire.ReplyReader
	memory   *holding // for the message that was read last; nil if that was small
	resumption

	retries      int
	requestState []byte // that the member wants back in a retry
}

// beginCall returns a call that the caller must finish.
func (r *request) beginCall(to target) *call {
	c := &call{request: r, to: to, rename: renamer{names: to.member.Names()}}
	if to.isOwnURI {
		c.rename.keptURI = to.name
	}
	if !r.modern {
		r.session.calls.add(c)
	}
	return c
}

func (c *call) finish() {
	c.closeReply()
	c.releaseMemory()
	c.cancelAtMember()
	if c.follower != nil {
		c.follower.Stop()
	}
	if !c.modern {
		c.session.calls.remove(c)
	}
}

// send sends the request, and has the reply ready to be read. It sends it again only if the member's session had ended.
func (c *call) send() error {
	c.isAnswered = false
	c.resumption = resumption{}
	c.sent = message{from: c.request}
	var ownID []byte // stays the same for a second connection, as the request's admission demands
	return c.session.withConnection(c.ctx, c.to.member, func(conn *connection) error {
		c.conn = conn
		if err := c.checkConnection(); err != nil {
			return err
		}
		if ownID == nil && (c.sharesSession() || c.retries > 0) {
			ownID = newRequestID()
		}
		if err := c.prepare(ownID); err != nil {
			return err
		}
		return c.post()
	})
}

// sharesSession reports whether the member's session is also that of other clients, whose ids may be the same.
func (c *call) sharesSession() bool { return c.modern && !c.conn.isModern() }

// prepare writes c.sent, and readies the member's session for it. ownID replaces the client's id, unless it is nil.
func (c *call) prepare(ownID []byte) error {
	c.sent.Head = c.Call.Head
	switch {
	case ownID != nil:
		c.sent.ID = ownID
	case !c.modern:
		c.sent.ID = c.session.idAt(c.conn, c.Call.ID)
	}
	if c.Call.Method != mcpwire.MethodComplete {
		c.sent.name = c.to.name
	}
	body, err := c.editedBody()
	if err != nil {
		return mcpwire.Errorf(mcpwire.CodeInvalidParams, "Invalid params: %v", err)
	}
	if c.requestState != nil {
		body = mcpwire.WithMember(body, c.requestState, mcpwire.PathReturnedRequestState...)
	}
	c.sent.body = body
	if c.sharesSession() {
		return c.lowerLogLevel()
	}
	return nil
}

// editedBody returns the request with the member's own names, and with the id in c.sent.
func (c *call) editedBody() ([]byte, error) {
	isAcross := c.modern != c.conn.isModern()
	// A token or a task that this test misses is one that the member cannot use.
	mayNameMore := c.Call.HasExtras &&
		(bytes.Contains(c.Body, []byte("progressToken")) || bytes.Contains(c.Body, []byte("related-task")))
	if !isAcross && !mayNameMore { // the usual request
		body := c.withOwnName()
		if !bytes.Equal(c.sent.ID, c.Call.ID) {
			body = mcpwire.Replace(body, c.sent.ID, mcpwire.PathID...)
		}
		return body, nil
	}
	edits := []mcpwire.Edit{
		{Path: mcpwire.PathID, Change: replaceWith(c.sent.ID)},
		{Path: c.to.path, Change: replaceWith(mcpwire.Quote(c.to.name))},
		{Path: mcpwire.PathOfferedProgressToken, Change: c.replaceToken},
		{Path: mcpwire.PathRelatedTask, Change: ownRelatedTask(c.rename.names.Prefix)},
	}
	if isAcross {
		edits = append(edits, mcpwire.Edit{Path: mcpwire.PathWantedTask, Change: mcpwire.Remove})
	}
	return mcpwire.EditClientMessage(c.Body, edits...)
}

func (c *call) withOwnName() []byte {
	if c.Call.Method == mcpwire.MethodCallTool {
		return c.Call.WithName(c.Body, c.to.name)
	}
	return mcpwire.Replace(c.Body, mcpwire.Quote(c.to.name), c.to.path...)
}

func replaceWith(value []byte) mcpwire.Change {
	return func([]byte) ([]byte, error) { return value, nil }
}

var errBadToken = errors.New("a progress token must be a string or a number")

// replaceToken gives the member a progress token with which it can report on this call alone.
func (c *call) replaceToken(token []byte) ([]byte, error) {
	if !isID(token) {
		return nil, errBadToken
	}
	c.token = token
	switch {
	case c.sharesSession():
		c.sentToken = c.sent.ID
	case c.modern:
		c.sentToken = token
	default:
		c.sentToken = c.session.sealProgress(c.rename.names.Prefix, token)
	}
	return c.sentToken, nil
}

func (c *call) post() error {
	if err := c.ctx.Err(); err != nil {
		return err
	}
	if !c.modern && c.conn.isModern() && c.follower == nil {
		c.followCancellations()
	}
	reply, err := c.session.post(c.ctx, c.to.member, c.conn, &c.sent) //nolint:bodyclose // closeReply does
	if errors.Is(err, errExpired) && c.Call.Method == mcpwire.MethodCallTool && c.connectionWorks() {
		err = errNotExpired
	}
	c.mayHaveRun = c.retries > 0 || mayHaveRun(reply, err)
	if err != nil {
		return err
	}
	c.reply = reply
	return nil
}

var errNotExpired = &refusalError{
	status: http.StatusBadRequest,
	text:   "it has answered with an HTTP error as if its session had ended, but the session still works",
}

// connectionWorks keeps a tool's own failure, which a server may give the status 404 or word like the end of a session,
// from running the tool again.
func (c *call) connectionWorks() bool {
	err := c.session.ping(c.ctx, c.to.member, c.conn)
	return err == nil || isMethodNotFound(err)
}

// ping sends the request that a member of c's revision always answers.
func (s *session) ping(ctx context.Context, m backend.Member, c *connection) error {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	method := mcpwire.MethodPing
	if c.isModern() {
		method = mcpwire.MethodDiscover
	}
	_, err := s.ask(ctx, m, c, method, nil)
	return err
}

// mayHaveRun is false only if it is certain that the member has not acted on a request.
func mayHaveRun(reply *http.Response, err error) bool {
	if err != nil {
		_, isInvalid := errors.AsType[*mcpwire.Error](err)
		return !isInvalid && !errors.Is(err, errExpired)
	}
	isRefused := http.StatusBadRequest <= reply.StatusCode && reply.StatusCode < http.StatusInternalServerError
	return !isRefused && reply.Header[backend.HeaderNotSent] == nil
}
