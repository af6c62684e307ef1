package gateway

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/store"
)

// A backend may answer an approved call with a question. The client then sends the call again with the answer, and
// that follow-up needs no second approval. Usher knows it by its requestState, which it has sealed for that call.
// The state names the approval and the follow-up's number, and wraps the backend's own state, which may be none.

// followUpPrefix begins such a state.
const followUpPrefix = "usher-approved."

// approvedCall is a call that runs by an approval.
type approvedCall struct {
	id        string
	followUps int    // how many there have been, this call included
	purpose   string // see heldCall
}

// sealFollowUp puts the state for the next follow-up into a response whose own state has been sealed.
func (e *replyEditor) sealFollowUp(response []byte) []byte {
	approved := e.out.approved
	if approved == nil || !mcpwire.AsksForInput(response) {
		return response
	}
	backendState := mcpwire.StringMember(response, mcpwire.PathRequestState...)
	state := fmt.Sprintf("%s.%d.%s", approved.id, approved.followUps+1, backendState)
	return mcpwire.WithRequestState(response, followUpPrefix+e.server.handles.seal(e.caller, approved.purpose, state))
}

// followUpState returns the sealed state of a call that claims to be a follow-up.
func followUpState(body []byte) (sealed string, ok bool) {
	return strings.CutPrefix(mcpwire.ReturnedState(body), followUpPrefix)
}

// admitFollowUp is admit for a call with this followUpState.
func (x *exchange) admitFollowUp(purpose, sealed string) *resource.Denial {
	state, ok := x.server.handles.open(x.Caller, purpose, sealed)
	if !ok {
		return x.refuseMessage(errForeignState)
	}
	id, rest, _ := strings.Cut(state, ".")
	number, backendState, _ := strings.Cut(rest, ".")
	n, _ := strconv.Atoi(number) // sealFollowUp has written it

	body, err := mcpwire.WithReturnedState(x.Body, backendState)
	if err != nil {
		return x.refuseMessage(err)
	}
	x.Body = body
	if denial := x.openHandles(); denial != nil {
		return denial
	}

	giveBack, denial := x.reserveForApproved()
	if denial != nil {
		return denial
	}
	a, err := x.server.Approvals.SpendFollowUp(x.HTTP.Context(), x.protected().Server, id, n)
	if err != nil {
		giveBack()
		return x.cannotFollowUp(id, err)
	}
	x.out.approved = &approvedCall{id: id, followUps: n, purpose: purpose}
	x.record.detail = fmt.Sprintf("approved by %s; approval %s, follow-up %d", a.DecidedBy.Name, id, n)
	return nil
}

func (x *exchange) cannotFollowUp(id string, err error) *resource.Denial {
	if !errors.Is(err, store.ErrNotFound) {
		return x.cannotHold(err)
	}
	return x.toolError(resource.Forbidden, "this follow-up of approval "+id+" has been used, or has expired",
		"Not run: this requestState has been used, or has expired. Make the call again without it, to ask anew.")
}
