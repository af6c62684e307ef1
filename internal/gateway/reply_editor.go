package gateway

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"strings"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/resource"
)

// errNotForCaller drops a message that is, or may be, meant for somebody else.
var errNotForCaller = errors.New("the message is not known to be for this caller")

// replyEditor prepares the messages of one reply for the client. It filters out what
// the caller may not see, and seals each handle in them for the caller.
type replyEditor struct {
	ctx      context.Context
	server   *server
	caller   *resource.Caller
	call     *mcpwire.Call
	out      *outgoing
	inFlight *inFlightRequest

	status  int
	filters bool // rules may hide a part of a list
}

func (x *exchange) newReplyEditor(status int, isStream bool) replyEditor {
	return replyEditor{
		ctx:      x.ctx,
		server:   x.server,
		caller:   x.Caller,
		call:     x.Call,
		out:      &x.out,
		inFlight: &x.inFlight,
		status:   status,
		filters:  x.filtersReply(isStream),
	}
}

// isPrivate reports whether the backend itself keeps this reply apart from those of other callers.
func (e *replyEditor) isPrivate() bool {
	return e.out.inSession || e.server.backend.info.SeparatesOwners
}

// isShared reports whether the reply is a stream that belongs to no session and to no request,
// so that the backend cannot know who reads it.
func (e *replyEditor) isShared() bool {
	return e.out.Method == http.MethodGet && !e.isPrivate() && !e.out.resumes
}

// editMessage returns what the client gets for a message or a batch, which may be nothing.
func (e *replyEditor) editMessage(data []byte) ([]byte, error) {
	if len(bytes.TrimSpace(data)) == 0 {
		return data, nil
	}
	data, err := e.filterLists(data)
	if err != nil || !e.mayNameHandle(data) {
		return data, err
	}
	sealed, err := mcpwire.EditEach(data, e.sealHandles)
	if err != nil && !e.isList() && !e.inFlight.listens {
		// It is not JSON, but it is the caller's. A handle in it stays unsealed, and so is of no use.
		return data, nil
	}
	return sealed, err
}

// mayNameHandle is a quick test that is true of every message that sealHandles would change.
func (e *replyEditor) mayNameHandle(data []byte) bool {
	if e.out.resumes || mcpwire.MayHoldHandle(data) {
		return true
	}
	if e.out.approved != nil && mcpwire.MayAskForInput(data) {
		return true
	}
	return !e.isPrivate() && mcpwire.MayHaveMethod(data)
}

// sealHandles returns one message with its handles sealed, or nil if it is not for the caller.
func (e *replyEditor) sealHandles(message []byte) ([]byte, error) {
	head := mcpwire.HeadOf(message)
	// On a shared stream, a request or a report of progress may be about anybody's call.
	if e.isShared() && (head.IsRequest() || head.Method == mcpwire.MethodProgress) {
		return nil, nil
	}
	var edits []mcpwire.Edit
	if head.Method == "" {
		edits = e.responseEdits(message)
	} else {
		edits = append(e.taskNewsEdits(head), e.idEdits(head)...)
	}
	sealed, err := mcpwire.EditServerMessage(message, edits...)
	if errors.Is(err, errNotForCaller) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	return e.sealFollowUp(sealed), nil
}

func (e *replyEditor) responseEdits(response []byte) []mcpwire.Edit {
	edits := e.taskResultEdits(response)
	edits = append(edits, mcpwire.Edit{Path: mcpwire.PathRequestState, Change: e.sealRequestState})
	if e.out.resumes {
		edits = append(edits, mcpwire.Edit{Path: mcpwire.PathID, Change: e.restoreRequestID})
	}
	return edits
}

func (e *replyEditor) sealRequestState(value []byte) ([]byte, error) {
	state := mcpwire.Unquote(value)
	if state == "" {
		return value, nil
	}
	return mcpwire.Quote(e.server.handles.seal(e.caller, statePurpose(e.call), state)), nil
}

// restoreRequestID undoes the alias of a request whose stream broke, and has been resumed.
func (e *replyEditor) restoreRequestID(value []byte) ([]byte, error) {
	if id, ok := e.server.handles.openValue(e.caller, forClientRequest, value); ok {
		return id, nil
	}
	return value, nil
}

// idEdits bind a server's request to the caller, where no session does, so that nobody else can answer it.
func (e *replyEditor) idEdits(head mcpwire.Head) []mcpwire.Edit {
	// From 2026-07-28 on, a server's cancellation names a subscription of the client's, not a request of its own.
	cancelsOwnRequest := head.Method == mcpwire.MethodCancelled && !mcpwire.IsModern(e.out.Header)
	switch {
	case e.isPrivate():
		return nil
	case head.IsRequest():
		return []mcpwire.Edit{
			{Path: mcpwire.PathID, Change: e.sealer(forServerRequest)},
			{Path: mcpwire.PathOfferedProgressToken, Change: e.sealer(forProgress)},
		}
	case cancelsOwnRequest:
		return []mcpwire.Edit{{Path: mcpwire.PathCancelledID, Change: e.sealer(forServerRequest)}}
	}
	return nil
}

// sealer returns the Change that seals a value of any type for this purpose.
func (e *replyEditor) sealer(purpose string) mcpwire.Change {
	return func(value []byte) ([]byte, error) { return e.server.handles.sealValue(e.caller, purpose, value), nil }
}

// holdReason says why a large message would be held back until it is whole.
type holdReason int

const (
	undecided   holdReason = iota
	noReason               // it is passed on as it arrives
	holdToSeal             // it has a handle of the caller's; without room it passes, and the handle is of no use
	holdToCheck            // it may have something that the caller must not see; without room it fails
)

// reasonToHold judges a large message by its beginning.
func (e *replyEditor) reasonToHold(firstPart []byte) holdReason {
	beginning := mcpwire.BeginningOf(firstPart)
	switch {
	case e.isList(), e.isShared():
		return holdToCheck
	case e.filters && beginning.HasList():
		return holdToCheck
	case beginning.HasMethod() && (!e.isPrivate() || e.out.resumes):
		return holdToCheck
	case e.inFlight.listens && beginning.HasTaskList():
		return holdToCheck
	case e.out.resumes: // a response, under its request's alias
		return holdToSeal
	case strings.HasPrefix(e.call.Method, mcpwire.TaskMethodPrefix):
		return holdToSeal
	case beginning.HasHandle():
		return holdToSeal
	}
	return noReason
}
