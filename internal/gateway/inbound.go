package gateway

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/resource"
)

const (
	methodCancelled = "notifications/cancelled"
	methodProgress  = "notifications/progress"
)

var (
	errForeignState  = errors.New("requestState was not given to this client for this call; make the call again without it")
	errForeignAnswer = errors.New("the server has sent this client no request with that id or progress token")
)

// inbound prepares a client's message for the backend.
type inbound struct {
	*server
	out  *request
	call *mcpwire.Call
}

// openHandles gives the backend its own handles back, and withholds the client's roots where they are off.
// It refuses a message that names a handle which is not the caller's.
func (s *server) openHandles(ctx context.Context, out *request, call *mcpwire.Call) *resource.Denial {
	if !call.HasExtras && !call.IsResponse() {
		return nil
	}
	in := inbound{s, out, call}
	edits := append(in.taskEdits(), mcpwire.Edit{Path: mcpwire.Path{"params", "requestState"}, Change: in.openRequestState})
	if !out.inSession && s.backend.children == nil {
		edits = append(edits, in.sessionlessEdits()...)
	} else if call.Method == methodCancelled && out.replays && s.backend.children == nil {
		edits = append(edits, mcpwire.Edit{Path: mcpwire.Path{"params", "requestId"}, Change: in.ownRequestID})
	}
	if !s.config.ClientRoots {
		edits = append(edits, withoutRoots...)
	}
	body, err := mcpwire.EditClientMessage(out.body, edits...)
	if err == nil {
		out.body = body
		return nil
	}
	s.foreign.Do(func() {
		s.Log.InfoContext(ctx, "refused a message for what it names", "server", s.name, "user", out.caller.User,
			"client", out.caller.ClientID, "method", oauth.Printable(call.Method), "reason", err.Error())
	})
	denial := &resource.Denial{Decision: resource.Forbidden, Status: http.StatusOK, Error: mcpwire.Errorf(mcpwire.CodeInvalidParams, "%v", err)}
	if !call.IsRequest() {
		denial.Status = http.StatusBadRequest
	}
	return denial
}

// statePurpose ties a requestState to its call as well, so that what one tool has handed out cannot continue another.
func statePurpose(call *mcpwire.Call) string {
	target, _ := call.Target()
	return fmt.Sprintf("%s %q %q", forRequestState, call.Method, target.Value)
}

func (in inbound) openRequestState(value []byte) ([]byte, error) {
	if string(value) == `""` {
		return value, nil
	}
	state, ok := in.handles.open(in.out.caller, statePurpose(in.call), mcpwire.Unquote(value))
	if !ok {
		return nil, errForeignState
	}
	return mcpwire.Quote(state), nil
}

// sessionlessEdits are for the ids that a session would keep apart. Without one, all callers share them.
func (in inbound) sessionlessEdits() []mcpwire.Edit {
	opener := func(purpose string) func([]byte) ([]byte, error) {
		return func(sealed []byte) ([]byte, error) {
			value, ok := in.handles.openValue(in.out.caller, purpose, sealed)
			if !ok {
				return nil, errForeignAnswer
			}
			return value, nil
		}
	}
	switch in.call.Method {
	case "":
		return []mcpwire.Edit{{Path: mcpwire.Path{"id"}, Change: opener(forServerRequest)}}
	case methodProgress:
		return []mcpwire.Edit{{Path: mcpwire.Path{"params", "progressToken"}, Change: opener(forProgress)}}
	case methodCancelled:
		return []mcpwire.Edit{{Path: mcpwire.Path{"params", "requestId"}, Change: in.ownRequestID}}
	}
	return nil
}

// ownRequestID returns the id under which the backend knows the caller's request, if there is such a request.
func (in inbound) ownRequestID(id []byte) ([]byte, error) {
	if !in.out.replays && in.backend.requestIDs.isHeldBy(ownerOf(in.out.caller), id) {
		return id, nil
	}
	return in.handles.sealValue(in.out.caller, forClientRequest, id), nil
}
