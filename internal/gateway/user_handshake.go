package gateway

import (
	"cmp"
	"context"
	"io"
	"maps"
	"net/http"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/oauth"
)

// This file opens a backend's session in a client's name. like is a request of that client's, whose caller, query
// and passed headers count.

// initialize returns backend.ErrNoSession if the backend turns the handshake down, so that the client starts over
// and is told why by the backend itself.
func (u *userSender) initialize(
	ctx context.Context, like backend.Request, handshake mcpwire.Handshake,
) (*backendSession, error) {
	name := u.server.backend.info.Name
	opened := &backendSession{LinkID: u.credential.LinkID}
	id := mcpwire.Quote(oauth.NewID()) // outside a session, all callers share the ids
	reply, err := u.send(ctx, requestIn(opened, like, http.MethodPost, handshake.Request(id).Bytes()))
	if err != nil {
		return nil, err
	}
	defer func() { _ = reply.Body.Close() }()
	switch status := reply.StatusCode; {
	case status >= http.StatusInternalServerError, status == http.StatusTooManyRequests:
		return nil, backend.BadGateway("%s answered initialize with %d", name, status)
	case status != http.StatusOK:
		return nil, u.turnedDown(ctx, "status", status)
	}
	response, hasEventIDs, err := readResponse(reply, id)
	if err != nil {
		return nil, backend.BadGateway("cannot read the answer of %s to initialize: %s",
			name, u.masker().Text(err.Error()))
	}
	if response.Result == nil {
		return nil, u.turnedDown(ctx, "code", response.ErrorCode())
	}
	opened.ID = reply.Header.Get(mcpwire.HeaderSession)
	opened.Replays = opened.ID != "" && hasEventIDs
	opened.Revision = cmp.Or(mcpwire.AgreedRevision(response.Result), handshake.Revision)
	opened.Undeclared = mcpwire.UndeclaredLists(response.Result)

	initialized := mcpwire.Notification(mcpwire.MethodInitialized, nil).Bytes()
	accepted, err := u.send(ctx, requestIn(opened, like, http.MethodPost, initialized))
	if err != nil {
		return nil, err
	}
	_ = accepted.Body.Close()
	return opened, nil
}

func (u *userSender) turnedDown(ctx context.Context, kind string, number int) error {
	s := u.server
	s.logOutage.Do(func() {
		s.log.WarnContext(ctx, "the backend has refused initialize, so a client that connected before its user "+
			"linked must connect again", "server", s.name, kind, number)
	})
	return backend.ErrNoSession
}

// endSession ends a session that nobody will use. If that fails, the backend will end it in time.
func (u *userSender) endSession(ctx context.Context, like backend.Request, session *backendSession) {
	if session.ID == "" {
		return
	}
	reply, err := u.send(ctx, requestIn(session, like, http.MethodDelete, nil))
	if err == nil {
		_ = reply.Body.Close()
	}
}

func requestIn(session *backendSession, like backend.Request, method string, body []byte) *backend.Request {
	header := maps.Clone(like.Header)
	maps.DeleteFunc(header, func(name string, _ []string) bool { return mcpwire.MirrorsBody(name) })
	header.Del(mcpwire.HeaderLastEventID)
	header.Del(mcpwire.HeaderSession)
	header.Del(mcpwire.HeaderVersion)
	header.Set("Accept", mcpwire.TypeJSON+", "+mcpwire.TypeEventStream)
	header["Content-Type"] = plainJSON
	if session.ID != "" {
		header.Set(mcpwire.HeaderSession, session.ID)
	}
	if session.Revision != "" {
		header.Set(mcpwire.HeaderVersion, session.Revision)
	}
	r := like
	r.Method = method
	r.Header = header
	r.Body = body
	return &r
}

// readResponse returns the response with this id, from a reply in JSON or from a stream.
func readResponse(reply *http.Response, id []byte) (_ mcpwire.Message, hasEventIDs bool, _ error) {
	body := io.LimitReader(reply.Body, maxHeld)
	if !mcpwire.IsEventStream(reply.Header) {
		whole, err := io.ReadAll(body)
		if err != nil {
			return mcpwire.Message{}, false, err
		}
		response, err := mcpwire.Parse(whole)
		return response, false, err
	}
	events := mcpwire.NewEventReader(maxHeld).From(body)
	for {
		event, err := events.Next()
		if err != nil {
			return mcpwire.Message{}, false, err
		}
		if mcpwire.Answers(event.Data, id) {
			response, err := mcpwire.Parse(event.Data)
			return response, events.LastID != "", err
		}
	}
}
