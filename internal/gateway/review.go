package gateway

import (
	"github.com/usher-mcp/usher/internal/resource"
)

// Review adds to the decision what only the gateway knows: the backend's latest tools, who owns each handle,
// approvals and the limits. It audits a call that is denied. Send audits one that is allowed.
func (x *exchange) Review(denial *resource.Denial) *resource.Denial {
	denial = x.decideAgain(denial)
	if denial == nil {
		return nil
	}

	if needsStepUp(denial) && x.Caller.Personal {
		denial = denial.WithoutStepUp(x.Call, x.HTTP.Header)
	} else if needsStepUp(denial) {
		x.noteStepUp(denial)
	}
	x.auditDenial(denial)
	if x.out.usesHTTPSSE() {
		return x.denyOverHTTPSSE(denial)
	}
	return denial
}

func (x *exchange) decideAgain(denial *resource.Denial) *resource.Denial {
	if x.link != nil {
		var isDecided bool
		denial, isDecided = x.reviewWithLink(denial)
		if isDecided {
			return denial
		}
	}
	if denial := x.decideWithLatestTools(denial); denial != nil {
		return denial
	}
	return x.admit()
}

// admit takes a call that the rules and the token allow through the gateway's own checks.
func (x *exchange) admit() *resource.Denial {
	x.noteLinkCapability()
	if err := x.takeLinkRetry(); err != nil {
		return x.refuseMessage(err)
	}
	if x.link != nil {
		if denial := x.admitWithLink(); denial != nil {
			return denial
		}
	}
	if x.via != nil && x.via.earlier != nil {
		x.admitAgain(x.via.earlier)
		return nil
	}
	if x.needsApproval() {
		return x.admitWithApproval()
	}
	if denial := x.openHandles(); denial != nil {
		return denial
	}
	giveBack, denial := x.takeFromLimits()
	if x.link != nil {
		x.link.giveBack = giveBack
	}
	return denial
}

func needsStepUp(denial *resource.Denial) bool {
	return denial != nil && denial.Decision == resource.InsufficientScope
}

// noteStepUp tells the grant about a challenge, for the clients that answer one with a refresh.
func (x *exchange) noteStepUp(denial *resource.Denial) {
	if x.server.otherIssuer != nil {
		return
	}
	again := x.server.Grants.NoteStepUp(x.HTTP.Context(), x.Caller, denial.Missing[0])
	if again {
		// The text must differ from the last, because a client gives up on a challenge that it has seen before.
		denial.Error.Message += " (a refresh does not)"
	}
}
