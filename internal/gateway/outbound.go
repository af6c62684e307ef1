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

// outbound prepares the messages of one reply for the client. It hides what the caller
// may not see, and binds each handle in them to the caller.
type outbound struct {
	*server
	ctx    context.Context
	flight *flight
	out    *request
	call   *mcpwire.Call

	alias    []byte // the id under which the backend knows the request, unless that is the client's
	status   int
	filters  bool // rules may hide a part of a list
	answered bool // the backend's reply has been read to its end
}

// isPrivate reports whether the backend itself keeps this reply apart from those of other callers.
func (o *outbound) isPrivate() bool { return o.out.inSession || o.backend.children != nil }

// isShared reports whether the reply is a stream that belongs to no session and to no request,
// so that the backend cannot know who reads it.
func (o *outbound) isShared() bool {
	return o.out.method == http.MethodGet && !o.isPrivate() && !o.out.resumes
}

// isList reports whether the reply must be a list, of which the caller may see only a part.
func (o *outbound) isList() bool {
	return o.status == http.StatusOK && (o.call.Method == methodTaskList || o.filters && resource.IsList(o.call.Method))
}

// message returns what the client gets for a message or a batch, which may be nothing.
func (o *outbound) message(data []byte) ([]byte, error) {
	if len(bytes.TrimSpace(data)) == 0 {
		return data, nil
	}
	data, err := o.filterLists(data)
	if err != nil || !o.mayNameHandle(data) {
		return data, err
	}
	sealed, err := mcpwire.EditEach(data, o.sealHandles)
	if err != nil && !o.isList() && !o.flight.listens {
		// It is not JSON, but it is the caller's. A handle in it stays unsealed, and so is of no use.
		return data, nil
	}
	return sealed, err
}

func (o *outbound) filterLists(data []byte) ([]byte, error) {
	if !o.filters || !resource.MayList(data) && !o.isList() {
		return data, nil
	}
	s, caller := o.current(), o.flight.callerNow()
	if s == nil {
		return nil, errors.New("the server has been removed")
	}
	if !s.gate.Hides(caller) {
		return data, nil
	}
	return s.gate.Filter(caller, data, mcpwire.IsModern(o.out.header))
}

// mayNameHandle is a quick test that is true of every message that sealHandles would change.
func (o *outbound) mayNameHandle(data []byte) bool {
	if bytes.Contains(data, []byte(`"task`)) || bytes.Contains(data, []byte(`"requestState"`)) {
		return true
	}
	return o.out.resumes || !o.isPrivate() && bytes.Contains(data, []byte(`"method"`))
}

func (o *outbound) sealHandles(message []byte) ([]byte, error) {
	var edits []mcpwire.Edit
	method := mcpwire.Unquote(mcpwire.Member(message, "method"))
	if method == "" {
		edits = o.responseEdits(message)
	} else {
		isRequest := mcpwire.Member(message, "id") != nil
		if o.isShared() && (isRequest || method == methodProgress) {
			return nil, nil
		}
		edits = append(o.taskNewsEdits(isRequest), o.sessionlessEdits(method, isRequest)...)
	}
	sealed, err := mcpwire.EditServerMessage(message, edits...)
	if errors.Is(err, errNotForCaller) {
		return nil, nil
	}
	return sealed, err
}

func (o *outbound) responseEdits(response []byte) []mcpwire.Edit {
	edits := append(o.taskResultEdits(response), mcpwire.Edit{Path: mcpwire.Path{"result", "requestState"}, Change: o.sealRequestState})
	if o.out.resumes {
		edits = append(edits, mcpwire.Edit{Path: mcpwire.Path{"id"}, Change: o.restoreRequestID})
	}
	return edits
}

func (o *outbound) sealRequestState(value []byte) ([]byte, error) {
	state := mcpwire.Unquote(value)
	if state == "" {
		return value, nil
	}
	return mcpwire.Quote(o.handles.seal(o.out.caller, statePurpose(o.call), state)), nil
}

// restoreRequestID undoes the alias of a request whose stream broke, and has been resumed.
func (o *outbound) restoreRequestID(value []byte) ([]byte, error) {
	if id, ok := o.handles.openValue(o.out.caller, forClientRequest, value); ok {
		return id, nil
	}
	return value, nil
}

// sessionlessEdits bind a server's request to the caller, where no session does, so that nobody else can answer it.
func (o *outbound) sessionlessEdits(method string, isRequest bool) []mcpwire.Edit {
	sealer := func(purpose string) func([]byte) ([]byte, error) {
		return func(value []byte) ([]byte, error) { return o.handles.sealValue(o.out.caller, purpose, value), nil }
	}
	switch {
	case o.isPrivate():
		return nil
	case isRequest:
		return []mcpwire.Edit{
			{Path: mcpwire.Path{"id"}, Change: sealer(forServerRequest)},
			{Path: mcpwire.Path{"params", "_meta", "progressToken"}, Change: sealer(forProgress)},
		}
	case method == methodCancelled && !mcpwire.IsModern(o.out.header): // later, it ends a subscription of the client's
		return []mcpwire.Edit{{Path: mcpwire.Path{"params", "requestId"}, Change: sealer(forServerRequest)}}
	}
	return nil
}

// need says why a message that is large would be held until it is whole.
type need int

const (
	undecided need = iota
	noNeed         // it is passed on as it arrives
	toSeal         // it has a handle of the caller's, which is of no use unsealed
	toCheck        // it may have something that the caller must not see
)

// needOf judges a large message by its beginning.
func (o *outbound) needOf(head []byte) need {
	envelope := resource.Envelope(head)
	has := func(text string) bool { return bytes.Contains(envelope, []byte(text)) }
	switch {
	case o.isList(), o.isShared(), o.filters && resource.BeginsList(head):
		return toCheck
	case !o.isPrivate() && has(`"method"`), o.flight.listens && has(`"tasks"`):
		return toCheck
	case o.out.resumes && has(`"method"`):
		return toCheck
	case o.out.resumes: // a response, under its request's alias
		return toSeal
	case strings.HasPrefix(o.call.Method, "tasks/"), has(`"taskId"`), has(`"inputRequests"`), has(`"requestState"`):
		return toSeal
	}
	return noNeed
}
