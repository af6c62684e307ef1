package gateway

import (
	"net/http"
	"slices"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
)

// This file has a merge's own decision. It refuses in the merge's names, and before a member's session is opened.
// What it lets pass is decided once more in the member's exchange, by the member's rules and the merge's.

// subject is the tool, prompt or resource that a call is about.
type subject struct {
	kind policy.Kind
	name string
}

// subjectOf returns false for a call that is not about one thing.
func subjectOf(call *mcpwire.Call) (_ subject, ok bool) {
	kind, field := subjectField(call)
	if field == nil {
		return subject{}, false
	}
	return subject{kind: kind, name: field.Value}, true
}

// subjectField returns the field of call that names its subject, or nil.
func subjectField(call *mcpwire.Call) (policy.Kind, *mcpwire.Text) {
	switch call.Method {
	case mcpwire.MethodCallTool:
		return policy.Tools, &call.Name
	case mcpwire.MethodGetPrompt:
		return policy.Prompts, &call.Name
	case mcpwire.MethodReadResource, mcpwire.MethodSubscribe, mcpwire.MethodUnsubscribe:
		return policy.ResourceURIs, &call.URI
	case mcpwire.MethodComplete:
		if call.RefType.Value == mcpwire.RefPrompt {
			return policy.Prompts, &call.RefName
		}
		return policy.ResourceURIs, &call.RefURI
	}
	return policy.Tools, nil
}

// withSubject returns a copy of a call that has a subject, with another name for that.
func withSubject(call *mcpwire.Call, name string) *mcpwire.Call {
	renamed := *call
	_, field := subjectField(&renamed)
	field.Value = name
	return &renamed
}

// Review implements resource.Steps.
func (x *mergeExchange) Review(denial *resource.Denial) *resource.Denial {
	if !x.IsUnreadable {
		denial = x.decideByMembers(denial)
	}
	if denial == nil {
		return nil
	}
	if needsStepUp(denial) {
		denial = x.prepareStepUp(denial)
	}
	x.auditAtMember(denial)
	return denial
}

// prepareStepUp returns the denial with which the caller is to learn of a missing scope.
func (x *mergeExchange) prepareStepUp(denial *resource.Denial) *resource.Denial {
	if x.Caller.Personal {
		return denial.WithoutStepUp(x.Call, x.HTTP.Header)
	}
	x.noteStepUp(denial)
	merge := x.server.protected
	x.Resource = merge.WithServer(merge.Server.ForUser(x.Caller.Subject)) // which of the held scopes are repeated
	return denial
}

// auditAtMember records a denial as the member's that the call names, if there is one.
func (x *mergeExchange) auditAtMember(denial *resource.Denial) {
	named, _ := subjectOf(x.Call)
	m, own := x.server.memberOf(named.kind, named.name)
	if m == nil {
		x.auditDenial(denial)
		return
	}
	x.asAtMember(m, own).auditDenial(denial)
}

// asAtMember returns the request as m would see it. It serves to decide and to audit, and is never sent.
func (x *mergeExchange) asAtMember(m *member, own string) *exchange {
	at := &exchange{Request: x.Request, via: &mergeUse{member: m}}
	at.beginAt(m.server)
	at.Resource = m.server.protected
	at.Caller = m.callerForTool(x.Caller, own)
	at.Call = withSubject(x.Call, own)
	return at
}

// decideByMembers corrects a decision that took every member for the caller's, and the catalogs for recent.
func (x *mergeExchange) decideByMembers(denial *resource.Denial) *resource.Denial {
	if x.Call.Method == mcpwire.MethodListen {
		return x.decideSubscriptions()
	}
	named, ok := subjectOf(x.Call)
	if !ok || isMalformed(denial) || isUnknownMethod(denial) {
		return denial
	}
	m, own := x.server.memberOf(named.kind, named.name)
	switch {
	case named.kind == policy.ResourceURIs && !m.takesRequests(x.Caller):
		return x.server.protected.DecideUnplacedURI(x.Caller, named.name, mcpwire.IsModern(x.HTTP.Header))
	case m == nil:
		return x.forbid(named, "no member has this prefix, or the operator has renamed the tool")
	}
	if named.kind == policy.Tools && m.needsNewToken(x.Caller) {
		return x.toolError(resource.Forbidden, "the personal token was made without this member, or may not use it",
			"Not run: this personal token does not include "+m.names.Prefix+". A token cannot be changed; "+
				"make a new one that includes it.")
	}
	if reason := m.whyClosedTo(x.Caller); reason != "" {
		return x.forbid(named, reason)
	}
	switch {
	case m.needsConsent(x.Caller):
		return x.decideWithoutConsent(m, named, own)
	case named.kind != policy.Tools, denial == nil:
		return denial
	case m.isUshersTool(own) && x.Call.IsRequest():
		return nil
	}
	return x.decideAsMember(m, own)
}

func isMalformed(denial *resource.Denial) bool {
	return denial != nil && denial.Decision == resource.Malformed
}

func isUnknownMethod(denial *resource.Denial) bool {
	return denial != nil && denial.Error.Code == mcpwire.CodeMethodNotFound
}

// isUshersTool reports whether Usher itself answers the tool with this name, to whomever m admits.
func (m *member) isUshersTool(own string) bool {
	return own == backend.ConsentTool || (own == linkTool && m.server.users != nil)
}

func (x *mergeExchange) forbid(named subject, reason string) *resource.Denial {
	return x.server.protected.Forbid(named.kind, named.name, mcpwire.IsModern(x.HTTP.Header), reason)
}

// decideSubscriptions treats a URI of a member that is not the caller's like one of no member.
func (x *mergeExchange) decideSubscriptions() *resource.Denial {
	merge := x.server.protected
	placed := *x.Call
	placed.Subscriptions = nil
	unplaced := -1
	for i, uri := range x.Call.Subscriptions {
		m, _ := x.server.memberOf(policy.ResourceURIs, uri)
		if m.takesRequests(x.Caller) {
			placed.Subscriptions = append(placed.Subscriptions, uri)
		} else {
			unplaced = i
		}
	}
	denial := merge.Decide(x.Caller, &placed, x.HTTP.Header)
	if denial != nil || unplaced < 0 {
		return denial
	}
	return merge.DecideUnplacedURI(x.Caller, x.Call.Subscriptions[unplaced], mcpwire.IsModern(x.HTTP.Header))
}

// decideAsMember decides on a tool's call as m's exchange would, with its latest tools.
func (x *mergeExchange) decideAsMember(m *member, own string) *resource.Denial {
	at := x.asAtMember(m, own)
	denial := at.decideWithLatestTools(at.Resource.Decide(at.Caller, at.Call, at.HTTP.Header))
	switch {
	case denial == nil, denial == at.via.denialByMerge:
		return denial
	case denial.Decision == resource.LinkRequired: // the member hands over the link, and waits for its user
		return nil
	case needsStepUp(denial):
		return resource.StepUp(m.scopeAtMerge(at))
	case deniesExistence(denial): // which has the member's own name in it
		return x.forbid(subject{kind: policy.Tools, name: x.Call.Name.Value}, denial.Reason)
	}
	return denial
}

// deniesExistence reports whether a tool's denial is neither a result for the model, nor that of an outage.
func deniesExistence(denial *resource.Denial) bool {
	isOutage := denial.Status >= http.StatusInternalServerError
	return denial.Decision == resource.Forbidden && denial.Result == nil && !isOutage
}

// decideWithoutConsent answers a call to a member that needs a new consent.
func (x *mergeExchange) decideWithoutConsent(m *member, named subject, own string) *resource.Denial {
	if named.kind != policy.Tools {
		return x.forbid(named, "this member's user_auth or forward_token needs a new consent")
	}
	if !m.isUshersTool(own) {
		denial := x.decideAsMember(m, own)
		if denial != nil && !needsStepUp(denial) { // no user is to consent in vain
			return denial
		}
	}
	return resource.AskForConsent(m.server.name, x.scopeToConsent(m, own))
}

// scopeToConsent returns the scope that the client adds to its own, for a call to a member that needs consent.
func (x *mergeExchange) scopeToConsent(m *member, own string) string {
	coversAnyTool := func(scope string) bool {
		return scope == policy.AllTools || scope == policy.ReadTools || scope == m.names.AllToolsScope()
	}
	if m.isUshersTool(own) && !slices.ContainsFunc(x.Caller.Scopes, coversAnyTool) {
		return m.names.AllToolsScope() // its user is to choose among the tools
	}
	return x.server.protected.Server.ToolScope(x.Call.Name.Value)
}
