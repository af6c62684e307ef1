package gateway

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/resource"
)

var (
	errForeignState = errors.New(
		"requestState was not given to this client for this call; make the call again without it")
	errForeignAnswer = errors.New("the server has sent this client no request with that id or progress token")
)

// openHandles gives the backend its own handles back, and withholds the client's roots where they are off.
// It refuses a message that names a handle which is not the caller's.
func (x *exchange) openHandles() *resource.Denial {
	if !x.Call.HasExtras && !x.Call.IsResponse() { // the usual call, which has no place for either
		return nil
	}
	editor := requestEditor{server: x.server, caller: x.Caller, call: x.Call, out: &x.out}
	body, err := mcpwire.EditClientMessage(x.Body, editor.edits()...)
	if err != nil {
		return x.refuseMessage(err)
	}
	x.Body = body
	return nil
}

// refuseMessage refuses a message that cannot be prepared for the backend.
func (x *exchange) refuseMessage(err error) *resource.Denial {
	s := x.server
	s.logForeignHandle.Do(func() {
		s.log.InfoContext(x.HTTP.Context(), "refused a message for what it names",
			"server", s.name, "user", x.Caller.User, "client", x.Caller.ClientID,
			"method", oauth.Printable(x.Call.Method), "reason", err.Error())
	})
	status := http.StatusBadRequest
	if x.Call.IsRequest() {
		status = http.StatusOK
	}
	refusal := mcpwire.Errorf(mcpwire.CodeInvalidParams, "%v", err)
	return &resource.Denial{Decision: resource.Forbidden, Reason: err.Error(), Status: status, Error: refusal}
}

// requestEditor prepares a client's message for the backend.
type requestEditor struct {
	server *server
	caller *resource.Caller
	call   *mcpwire.Call
	out    *outgoing
}

func (e requestEditor) edits() []mcpwire.Edit {
	edits := e.taskEdits()
	edits = append(edits, mcpwire.Edit{Path: mcpwire.PathReturnedRequestState, Change: e.openRequestState})
	edits = append(edits, e.idEdits()...)
	if !e.server.config.ClientRoots {
		edits = append(edits, withoutRoots...)
	}
	return edits
}

// statePurpose ties a requestState to its call as well, so that what one tool has handed out cannot continue another.
func statePurpose(call *mcpwire.Call) string {
	target, _ := call.Target()
	return fmt.Sprintf("%s %q %q", forRequestState, call.Method, target.Value)
}

func (e requestEditor) openRequestState(value []byte) ([]byte, error) {
	if string(value) == `""` {
		return value, nil
	}
	state, ok := e.server.handles.open(e.caller, statePurpose(e.call), mcpwire.Unquote(value))
	if !ok {
		return nil, errForeignState
	}
	return mcpwire.Quote(state), nil
}

// idEdits are for request ids and progress tokens. Without a session to keep them apart, all callers share them.
func (e requestEditor) idEdits() []mcpwire.Edit {
	isSessionless := !e.out.inSession
	switch {
	case e.server.backend.info.SeparatesOwners:
		return nil
	case e.call.Method == mcpwire.MethodCancelled && (isSessionless || e.out.replays):
		return []mcpwire.Edit{{Path: mcpwire.PathCancelledID, Change: e.backendsRequestID}}
	case e.call.IsResponse() && isSessionless:
		return []mcpwire.Edit{{Path: mcpwire.PathID, Change: e.opener(forServerRequest)}}
	case e.call.Method == mcpwire.MethodProgress && isSessionless:
		return []mcpwire.Edit{{Path: mcpwire.PathProgressToken, Change: e.opener(forProgress)}}
	}
	return nil
}

// opener returns the inverse of replyEditor.sealer.
func (e requestEditor) opener(purpose string) mcpwire.Change {
	return func(sealed []byte) ([]byte, error) {
		value, ok := e.server.handles.openValue(e.caller, purpose, sealed)
		if !ok {
			return nil, errForeignAnswer
		}
		return value, nil
	}
}

// backendsRequestID returns the id under which the backend knows the caller's request with this id.
// If the caller has no such request, it is an alias that matches nobody's.
func (e requestEditor) backendsRequestID(id []byte) ([]byte, error) {
	if !e.out.replays && e.server.backend.requestIDs.isHeldBy(e.caller.Owner(), id) {
		return id, nil
	}
	return e.server.handles.sealValue(e.caller, forClientRequest, id), nil
}
