package merge

import (
	"context"
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
)

// This file opens a member's stream, on either side of the divide between revisions.

// errNoStream means that the member works, and has nothing to announce.
var errNoStream = &refusalError{
	status: http.StatusMethodNotAllowed,
	code:   mcpwire.CodeMethodNotFound,
	text:   "it offers no stream of notifications",
}

// memberStream is a member's open reply to a GET or to subscriptions/listen.
type memberStream struct {
	*mcpwire.ReplyReader
	io.Closer
}

// isDown reports whether err may pass by itself, unlike a refusal by the member or by its rules.
func isDown(err error) bool {
	if refusal, isRefusal := errors.AsType[*refusalError](err); isRefusal {
		return refusal.status >= http.StatusInternalServerError || isBusy(err)
	}
	_, lacksScope := errors.AsType[*backend.ScopeError](err)
	return !lacksScope && !errors.Is(err, backend.ErrNotAdmitted)
}

// isBusy reports whether the account has too many requests open, or the member still holds the session's last stream.
func isBusy(err error) bool {
	refusal, isRefusal := errors.AsType[*refusalError](err)
	if !isRefusal {
		return errors.Is(err, backend.ErrAccountBusy)
	}
	return refusal.status == http.StatusTooManyRequests || refusal.status == http.StatusConflict
}

// getStream has no timeout, since some servers send the header only with their first event.
func (s *session) getStream(
	ctx context.Context, m backend.Member, c *connection, lastEventID string,
) (*memberStream, error) {
	reply, err := c.get(ctx, m, lastEventID)
	if errors.Is(err, errExpired) {
		return nil, s.confirmExpiry(ctx, m, c)
	}
	if err != nil {
		return nil, err
	}
	if reply.StatusCode == http.StatusOK && mcpwire.IsEventStream(reply.Header) {
		return &memberStream{ReplyReader: mcpwire.NewReplyReader(reply.Body, true), Closer: reply.Body}, nil
	}
	defer func() { _ = reply.Body.Close() }()
	if reply.StatusCode == http.StatusNotImplemented {
		return nil, errNoStream
	}
	return nil, refusalIn(reply.StatusCode, peekRefusal(reply))
}

// confirmExpiry tells a session that has ended from a server that has no route for GET, and answers 404 as well.
func (s *session) confirmExpiry(ctx context.Context, m backend.Member, c *connection) error {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	if _, err := s.ask(ctx, m, c, mcpwire.MethodPing, nil); err != nil {
		return err
	}
	return errNoStream
}

// listenAt returns once the member has acknowledged, with what it has agreed to.
func (s *session) listenAt(
	ctx context.Context, m backend.Member, c *connection, filter mcpwire.ListenFilter,
) (_ *memberStream, granted mcpwire.ListenFilter, _ error) {
	ctx, cancel := context.WithCancel(ctx)
	timeout := time.AfterFunc(openTimeout(m), cancel)
	defer timeout.Stop()
	reply, err := s.post(ctx, m, c, ownMessage(filter.Request(newRequestID())))
	if err != nil {
		cancel()
		return nil, granted, err
	}
	onClose(reply, cancel)
	messages := mcpwire.NewReplyReader(reply.Body, mcpwire.IsEventStream(reply.Header))
	if reply.StatusCode == http.StatusOK {
		granted, err = s.readAcknowledgement(messages)
	} else {
		err = refusalIn(reply.StatusCode, peekRefusal(reply))
	}
	if err != nil {
		_ = reply.Body.Close()
		return nil, granted, asOutageUnlessMembers(m, err)
	}
	return &memberStream{ReplyReader: messages, Closer: reply.Body}, granted, nil
}

// asOutageUnlessMembers keeps a proxy's page, or the report of a process that has died, from passing for the member's
// refusal, after which nobody would ask again.
func asOutageUnlessMembers(m backend.Member, err error) error {
	refusal, isRefusal := errors.AsType[*refusalError](err)
	if !isRefusal || isDown(err) {
		return err
	}
	isNoMessage := refusal.status != http.StatusOK && refusal.code == 0
	if isNoMessage || (refusal.code == mcpwire.CodeInternal && m.Info().StartsProcesses) {
		return &refusalError{status: http.StatusBadGateway, text: refusal.text}
	}
	return err
}

func openTimeout(m backend.Member) time.Duration {
	if m.Info().StartsProcesses {
		return startTimeout
	}
	return connectTimeout
}

func (s *session) readAcknowledgement(messages *mcpwire.ReplyReader) (granted mcpwire.ListenFilter, _ error) {
	for {
		first, err := messages.Next()
		switch {
		case err != nil:
			return granted, err
		case first.IsResponse && mcpwire.Member(first.Start, mcpwire.PathResult...) != nil:
			return granted, errNoStream
		case first.IsResponse:
			return granted, refusalIn(http.StatusOK, first.Start)
		case first.Method == mcpwire.MethodAcknowledged:
			memory := s.newHolding()
			acknowledgement, err := wholeMessage(first, memory)
			memory.release()
			return mcpwire.ListenFilterOf(acknowledgement), err
		}
	}
}

// tryListen finds out what the member would agree to.
func (s *session) tryListen(
	ctx context.Context, m backend.Member, c *connection, filter mcpwire.ListenFilter,
) (granted mcpwire.ListenFilter, _ error) {
	if err := s.merge.pace.wait(ctx, s.key.owner.User); err != nil {
		return granted, err
	}
	stream, granted, err := s.listenAt(ctx, m, c, filter)
	if err == nil {
		_ = stream.Close()
	}
	return granted, err
}

// listenFor is listenAt for all that the member agrees to, and marks the rest of in as refused. in may be nil.
func (s *session) listenFor(
	ctx context.Context, m backend.Member, c *connection, lists []*mcpwire.List, in *interest,
) (*memberStream, error) {
	filter := in.filterFor(lists)
	stream, granted, err := s.listenAt(ctx, m, c, filter)
	if err != nil && !isDown(err) && in != nil { // a member refuses the whole for one part
		if err := s.sortOut(ctx, m, c, in); err != nil {
			return nil, err
		}
		filter = in.filterFor(lists)
		if filter.IsEmpty() {
			return nil, errNoStream
		}
		stream, granted, err = s.listenAt(ctx, m, c, filter)
	}
	if err != nil {
		return nil, err
	}
	if isUnlinked(ctx, m) { // the gateway asks for the whole filter once there is a link
		return stream, nil
	}
	in.keepOnly(granted)
	if granted.IsEmpty() {
		_ = stream.Close()
		return nil, errNoStream
	}
	return stream, nil
}

// sortOut asks for each subject alone, and marks those that the member refuses.
func (s *session) sortOut(ctx context.Context, m backend.Member, c *connection, in *interest) error {
	asked := in.filterFor(nil)
	var parts []mcpwire.ListenFilter
	for _, uri := range asked.Resources {
		parts = append(parts, mcpwire.ListenFilter{Resources: []string{uri}})
	}
	for _, id := range asked.Tasks {
		parts = append(parts, mcpwire.ListenFilter{Tasks: []string{id}})
	}
	var all mcpwire.ListenFilter
	for _, part := range parts {
		granted, err := s.tryListen(ctx, m, c, part)
		if err != nil && isDown(err) {
			return err
		}
		if len(granted.Resources) > 0 {
			all.Resources = append(all.Resources, part.Resources...)
		}
		if len(granted.Tasks) > 0 {
			all.Tasks = append(all.Tasks, part.Tasks...)
		}
	}
	in.keepOnly(all)
	return nil
}
