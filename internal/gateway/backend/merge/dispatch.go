package merge

import (
	"context"
	"net/http"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/oauth"
)

// errNeedsSession also answers a client of HTTP+SSE, which begins with a GET.
var errNeedsSession = oauth.Errorf(oauth.InvalidRequest,
	"use POST, as the Streamable HTTP transport has it; GET and DELETE need Mcp-Session-Id").
	WithStatus(http.StatusMethodNotAllowed)

// Send implements backend.Backend.
func (b *Backend) Send(ctx context.Context, sent *backend.Request) (*http.Response, error) {
	r := &request{Request: sent, ctx: ctx, merge: b}
	handle := r.Header.Get(mcpwire.HeaderSession)
	revision := r.Header.Get(mcpwire.HeaderVersion)
	isInitialize := r.Call.Method == mcpwire.MethodInitialize && r.Call.IsRequest()
	switch {
	case isInitialize && mcpwire.Member(r.Body, mcpwire.PathVersion...) == nil:
		return r.initialize(), nil
	case handle == "" || mcpwire.IsModern(r.Header):
		return r.serveModern()
	case revision != "" && !mcpwire.HasSessions(revision):
		return r.refuse(http.StatusBadRequest, mcpwire.UnsupportedRevision(revision)), nil
	}
	return r.inSession(handle, (*request).dispatchInSession)
}

// serveModern answers a request that has no session, which is right only from 2026-07-28 on.
func (r *request) serveModern() (*http.Response, error) {
	r.modern = true
	switch {
	case r.Method != http.MethodPost:
		return nil, errNeedsSession
	case !r.Call.IsRequest() && mcpwire.IsModern(r.Header): // that revision defines none over HTTP
		return accepted(), nil
	}
	if err := r.Call.CheckModernRequest(r.Header); err != nil {
		return r.refuse(http.StatusBadRequest, err), nil
	}
	if r.Call.Method == mcpwire.MethodDiscover {
		return r.discover(), nil
	}
	return r.inSession("", (*request).dispatchModern)
}

// inSession keeps the session in use until the reply of dispatch is closed.
func (r *request) inSession(handle string, dispatch func(*request) (*http.Response, error)) (*http.Response, error) {
	s, err := r.merge.acquire(r, handle)
	if err != nil {
		return nil, err
	}
	r.session = s
	reply, err := dispatch(r)
	if err != nil {
		s.finishRequest()
		return nil, err
	}
	onClose(reply, s.finishRequest)
	return reply, nil
}

func (r *request) dispatchInSession() (*http.Response, error) {
	switch {
	case r.Method == http.MethodGet:
		return r.openStream()
	case r.Method == http.MethodDelete:
		return r.endSession()
	case !r.Call.IsRequest():
		return r.passMessage()
	}
	switch r.Call.Method {
	case mcpwire.MethodPing:
		return r.answer(mcpwire.EmptyResult(false)), nil
	case mcpwire.MethodSetLogLevel:
		return r.setLogLevel()
	case mcpwire.MethodSubscribe, mcpwire.MethodUnsubscribe:
		return r.changeSubscription()
	case mcpwire.MethodListTasks:
		return r.listTasks()
	case mcpwire.MethodTaskResult:
		return r.forward()
	}
	return r.dispatchOnAnyRevision()
}

func (r *request) dispatchModern() (*http.Response, error) {
	switch r.Call.Method {
	case mcpwire.MethodListen:
		return r.listen()
	case mcpwire.MethodUpdateTask:
		return r.forward()
	}
	return r.dispatchOnAnyRevision()
}

func (r *request) dispatchOnAnyRevision() (*http.Response, error) {
	switch r.Call.Method {
	case mcpwire.MethodCallTool, mcpwire.MethodGetPrompt, mcpwire.MethodReadResource, mcpwire.MethodComplete,
		mcpwire.MethodGetTask, mcpwire.MethodCancelTask:
		return r.forward()
	}
	if list := mcpwire.ListOf(r.Call.Method); list != nil {
		return r.list(list)
	}
	// Nothing says which member another method is for.
	status := http.StatusOK
	if r.modern { // in earlier revisions, 404 means that the session has ended
		status = http.StatusNotFound
	}
	return r.refuse(status, mcpwire.Errorf(mcpwire.CodeMethodNotFound, "Method not found: %.200s", r.Call.Method)), nil
}
