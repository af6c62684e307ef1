package gateway

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"slices"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/store"
)

// At a server with user_auth, a client's session outlasts its user's links, because neither official SDK initializes
// again when its session is gone. A backend's session belongs to one link, which may be another account than the next.
//
// So the handle carries what the client said at initialize. Under each later link Usher opens a session at the backend
// with that, and stores it for every replica. The session that the client has opened itself is in the handle.

// clientSessionPrefix begins such a handle. No tag begins so.
const clientSessionPrefix = "l~"

// clientSession is what the handle says. Clients hold handles across an upgrade, so the JSON names must not change.
type clientSession struct {
	ID        string            `json:"id"`
	Handshake mcpwire.Handshake `json:"handshake"`
	First     backendSession    `json:"first,omitzero"` // zero if Usher has answered initialize

	current *backendSession // that of the user's link now; nil if there is none yet
}

// backendSession is a session under one link. The JSON names are a stored format.
type backendSession struct {
	LinkID  string `json:"link"`
	ID      string `json:"id,omitempty"` // empty if the backend has no sessions
	Replays bool   `json:"replays,omitempty"`

	// These are set if Usher has opened it, since the client has not seen the backend's answer.
	Revision   string   `json:"revision,omitempty"`
	Undeclared []string `json:"undeclared,omitempty"` // the methods of the lists that the backend does not have
}

func (b *backendSession) lacks(method string) bool { return slices.Contains(b.Undeclared, method) }

// isReopened reports whether the backend's session is one that Usher has opened.
func (c *clientSession) isReopened() bool {
	return c != nil && c.current != nil && c.current != &c.First
}

// beginClientSession gives the reply to initialize its handle.
func (x *exchange) beginClientSession(first backendSession) {
	if x.out.usesHTTPSSE() {
		return
	}
	session := clientSession{ID: oauth.NewID(), Handshake: mcpwire.HandshakeOf(x.Body), First: first}
	plain, _ := json.Marshal(session) // the request has been read as JSON
	handle := clientSessionPrefix + x.server.handles.encrypt(x.Caller, forClientSession, string(plain))
	if mcpwire.InitializeOffersLinks(x.Body) {
		handle = takesLinksPrefix + handle
	}
	x.Writer.Header().Set(mcpwire.HeaderSession, handle)
}

// noteSessionOfReply gives a handle to the backend's answer to initialize. No later reply has one, since the
// Go SDK fails at any other than the first.
func (x *exchange) noteSessionOfReply(reply *http.Response) {
	if x.Call.Method != mcpwire.MethodInitialize || reply.StatusCode != http.StatusOK {
		return
	}
	x.beginClientSession(backendSession{
		LinkID:  x.link.sender.credential.LinkID,
		ID:      reply.Header.Get(mcpwire.HeaderSession),
		Replays: x.out.replays,
	})
}

// openClientSession reads a handle of beginClientSession, without its prefixes.
func (x *exchange) openClientSession(encrypted string) error {
	plain, ok := x.server.handles.decrypt(x.Caller, forClientSession, encrypted)
	if !ok || x.link == nil {
		return backend.ErrNoSession
	}
	x.link.session = new(clientSession)
	if err := json.Unmarshal([]byte(plain), x.link.session); err != nil {
		return backend.ErrNoSession
	}
	return nil
}

// findBackendSession puts the request into the session of its user's link, if there is one. It contacts no backend.
func (x *exchange) findBackendSession(ctx context.Context) error {
	if x.Call.Method == mcpwire.MethodInitialize { // the client starts over
		x.link.session = nil
	}
	session := x.link.session
	if session == nil || x.Caller.Machine != "" {
		return nil
	}
	linkID, err := x.server.Links.CurrentID(ctx, x.Caller.Subject, x.server.name, session.First.LinkID)
	if err != nil || linkID == "" {
		return linkError(err)
	}
	return x.findSessionOfLink(ctx, linkID)
}

func (x *exchange) findSessionOfLink(ctx context.Context, linkID string) error {
	session := x.link.session
	if linkID == session.First.LinkID {
		x.enterSession(&session.First)
		return nil
	}
	sealed, err := x.server.Links.Store.BackendSession(ctx, x.Caller.Subject, session.keyFor(linkID))
	if errors.Is(err, store.ErrNotFound) {
		x.enterSession(nil)
		return nil
	}
	if err != nil {
		return linkError(err)
	}
	found := new(backendSession)
	plain, ok := x.server.handles.decrypt(x.Caller, session.purposeFor(linkID), sealed)
	if !ok || json.Unmarshal([]byte(plain), found) != nil {
		return backend.ErrNoSession
	}
	x.enterSession(found)
	return nil
}

func (c *clientSession) keyFor(linkID string) string { return c.ID + " " + linkID }

func (c *clientSession) purposeFor(linkID string) string {
	return forBackendSession + " " + c.keyFor(linkID)
}

// enterSession makes b, which may be nil, the session in which the request is sent.
func (x *exchange) enterSession(b *backendSession) {
	x.link.session.current = b
	out := &x.out
	out.Header.Del(mcpwire.HeaderSession)
	out.inSession = b != nil && b.ID != ""
	out.replays = b != nil && b.Replays
	if out.inSession {
		out.Header.Set(mcpwire.HeaderSession, b.ID)
	}
	out.eventScope = ""
	if x.link.session.isReopened() {
		out.Header.Set(mcpwire.HeaderVersion, b.Revision)
		out.eventScope = " " + b.LinkID
	}
	out.Header.Del(mcpwire.HeaderLastEventID)
	out.resumes = false
	x.openLastEventID()
}

// openBackendSession sees to it that the request has the session of the link whose credential it carries.
// Only a request or a GET is worth opening one for.
func (x *exchange) openBackendSession() error {
	session := x.link.session
	linkID := x.link.sender.credential.LinkID
	if session == nil || (session.current != nil && session.current.LinkID == linkID) {
		return nil
	}
	if !x.Call.IsRequest() && x.HTTP.Method != http.MethodGet {
		return x.findSessionOfLink(x.ctx, linkID)
	}
	ctx, cancel := context.WithTimeout(x.ctx, quickReplyTimeout)
	defer cancel()
	release, err := x.server.backend.takeTurn(ctx, session.keyFor(linkID))
	if err != nil {
		return linkError(err)
	}
	defer release()
	if err := x.findSessionOfLink(ctx, linkID); err != nil || session.current != nil {
		return err
	}

	opened, err := x.link.sender.initialize(ctx, x.out.Request, session.Handshake)
	if err != nil {
		return err
	}
	plain, _ := json.Marshal(opened) // strings always encode
	sealed := x.server.handles.encrypt(x.Caller, session.purposeFor(linkID), string(plain))
	err = x.server.Links.Store.AddBackendSession(ctx, x.Caller.Subject, session.keyFor(linkID), sealed)
	if err == nil {
		x.enterSession(opened)
		return nil
	}
	x.link.sender.endSession(ctx, x.out.Request, opened)
	if errors.Is(err, store.ErrExists) { // another replica was faster
		return x.findSessionOfLink(ctx, linkID)
	}
	return linkError(err)
}

// takeTurn lets one request of this process at a time open the session with this key. Otherwise each of a client's
// parallel calls would open one, and at a command start a process.
func (b *managedBackend) takeTurn(ctx context.Context, key string) (release func(), _ error) {
	released := make(chan struct{})
	for {
		other, isTaken := b.openings.LoadOrStore(key, released)
		if !isTaken {
			return func() {
				b.openings.Delete(key)
				close(released)
			}, nil
		}
		done, _ := other.(chan struct{})
		select {
		case <-done:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}
