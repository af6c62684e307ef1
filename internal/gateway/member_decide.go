package gateway

import (
	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
)

// This file has what a member's decision adds for a request that has come through a merge.

// mergeUse is what a member's exchange knows of the merge through which its request has come.
type mergeUse struct {
	member  *member
	earlier *admission // set if the call has been admitted before, and did not run

	isDecidedAtMerge bool // it is the client's call of a tool, which the merge's own exchange has let pass

	denialByMerge *resource.Denial // the latest by the merge's own rules or scopes
	backendStatus int              // of the backend's own reply, once that begins
}

// Review implements resource.Steps.
func (x *memberExchange) Review(denial *resource.Denial) *resource.Denial {
	if !x.IsUnreadable && x.Call.Method == mcpwire.MethodCallTool {
		x.via.isDecidedAtMerge = x.request.IsClients
		denial = x.decideForCalledTool(denial)
	}
	denial = x.decideAgain(denial)
	if denial == nil {
		x.noteAdmission()
		return nil
	}
	x.auditDenial(denial)
	switch {
	case needsStepUp(denial) && x.Call.Method == mcpwire.MethodCallTool:
		x.writer.err = &backend.ScopeError{Scope: x.via.member.scopeAtMerge(&x.exchange)}
	case needsStepUp(denial):
		x.writer.err = &backend.ScopeError{Scope: denial.Missing[0]} // an umbrella, which has one name everywhere
	case denial == x.via.denialByMerge:
		x.writer.err = backend.ErrNotAdmitted
	case x.out.usesHTTPSSE():
		return x.denyOverHTTPSSE(denial)
	}
	return denial
}

// decideForCalledTool returns denial, unless the caller's scopes are others now that the tool is known.
func (x *memberExchange) decideForCalledTool(denial *resource.Denial) *resource.Denial {
	caller := x.via.member.callerForTool(x.Caller.Via.Caller, x.Call.Name.Value)
	if caller == x.Caller {
		return denial
	}
	x.Caller = caller
	x.out.Caller = caller
	return x.server.protected.Decide(caller, x.Call, x.HTTP.Header)
}

// scopeAtMerge returns the merge's scope for the tool that x calls.
func (m *member) scopeAtMerge(x *exchange) string {
	name, _ := m.names.MergedName(policy.Tools, x.Call.Name.Value) // the merge has refused a tool that has none
	return m.mergeWith(x.protected().Server.Catalog).Server.ToolScope(name)
}

// decideAlsoByMerge applies the merge's rules and scopes, with the tools by which the member has just decided.
// Lists pass, since they are filtered.
func (x *exchange) decideAlsoByMerge(denial *resource.Denial) *resource.Denial {
	if isMalformed(denial) || mcpwire.ListOf(x.Call.Method) != nil {
		return denial
	}
	m := x.via.member
	if denial == nil && x.via.isDecidedAtMerge && m.merge.protected.Server.Rules == nil {
		return nil // only the merge's rules could decide otherwise with the member's tools than they have already
	}
	caller := x.Caller.Via.Caller
	merge := m.mergeWith(x.protected().Server.Catalog)
	call := m.mergedCall(x.Call)

	// The member's refusal stands, but must not tell of a tool that the merge hides.
	if denial != nil && !needsStepUp(denial) {
		isHidden := call.Method == mcpwire.MethodCallTool && !merge.Server.MayAllowTool(caller.Who, call.Name.Value)
		if !isHidden || !m.names.Server.MayAllowTool(caller.Who, x.Call.Name.Value) {
			return denial
		}
	}
	x.via.denialByMerge = merge.Decide(caller, call, x.HTTP.Header)
	if x.via.denialByMerge == nil {
		return denial
	}
	return x.via.denialByMerge
}

// mergedCall returns call in the merge's names. A tool that has no name there gets the empty one, which is refused.
func (m *member) mergedCall(call *mcpwire.Call) *mcpwire.Call {
	if named, ok := subjectOf(call); ok {
		return withSubject(call, m.mergedName(named.kind, named.name))
	}
	if len(call.Subscriptions) == 0 {
		return call
	}
	merged := *call
	merged.Subscriptions = make([]string, len(call.Subscriptions))
	for i, uri := range call.Subscriptions {
		merged.Subscriptions[i] = m.mergedName(policy.ResourceURIs, uri)
	}
	return &merged
}

// mergedName returns "" for what has no name at the merge.
func (m *member) mergedName(kind policy.Kind, own string) string {
	name, ok := m.names.MergedName(kind, own)
	if !ok || own == "" {
		return ""
	}
	return name
}

// filterFor returns the filter for m's own names, by its rules and the merge's. c is the merge's caller.
func (m *member) filterFor(c *resource.Caller, tools *policy.Catalog, modern bool) mcpwire.ListFilter {
	merge := *m.mergeWith(tools)
	merge.HideUnscoped = m.hidesUnscoped()
	merged := merge.FilterFor(c, modern)
	return mcpwire.ListFilter{
		Shows: func(list *mcpwire.List, own string) bool {
			return merged.Shows(list, m.mergedName(resource.KindOf(list), own))
		},
		ShowsUpdate: func(own string) bool { return merged.ShowsUpdate(m.mergedName(policy.ResourceURIs, own)) },
		Modern:      modern,
	}
}
