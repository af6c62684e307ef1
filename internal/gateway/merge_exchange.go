package gateway

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/resource"
)

// mergeExchange is a client's request to a merge. It leaves to the member's exchange all that protects a backend,
// and the record of each call that passes.
type mergeExchange struct{ exchange }

func (s *server) serveMerge(w http.ResponseWriter, r *http.Request) {
	x := &mergeExchange{exchange{Request: resource.Request{Writer: w, HTTP: r}, server: s}}
	defer x.releaseCapacity()
	if err := s.protected.Serve(&x.Request, x); err != nil {
		x.refuse(err)
	}
}

// AddCredentials implements resource.Steps. Each member adds its own.
func (x *mergeExchange) AddCredentials() error { return nil }

// Send implements resource.Steps.
func (x *mergeExchange) Send() error {
	access := x.newAccess()
	x.out.Members = access
	x.out.Call = x.Call
	x.out.Cancel = x.inFlight.cancel
	x.out.Body = x.Body
	if passed := x.passedValues(); len(passed) > 0 {
		x.out.Passed = digestOf(fmt.Appendf(nil, "%q", passed))
	}
	reply, err := x.server.backend.Send(x.ctx, &x.out.Request)
	x.record.isAtMember = access.hasPassedOn.Load()
	if err != nil {
		return x.answerError(err)
	}
	defer func() { _ = reply.Body.Close() }()

	if !isSmall(reply) {
		return x.relayArrivingReply(reply, isReadableStream(reply))
	}
	buffer, _ := buffers.Get().(*[bufferSize]byte)
	defer buffers.Put(buffer)
	body := buffer[:reply.ContentLength]
	if err := x.readWhole(reply, body); err != nil {
		return err
	}
	x.beginReply(reply)
	relayWhole(x.Writer, reply.StatusCode, body)
	return nil
}

// answerError answers a member's refusal as the merge's own, and returns any other error. The member has audited it.
func (x *mergeExchange) answerError(err error) error {
	var denial *resource.Denial
	lack, lacksScope := errors.AsType[*backend.ScopeError](err)
	switch {
	case lacksScope:
		denial = x.prepareStepUp(resource.StepUp(lack.Scope))
	case errors.Is(err, backend.ErrNotAdmitted):
		named, _ := subjectOf(x.Call)
		denial = x.forbid(named, err.Error())
	default:
		return x.fail(err)
	}
	_ = x.fail(err) // for the deadline of the write
	x.Resource.Deny(&x.Request, denial)
	return nil
}
