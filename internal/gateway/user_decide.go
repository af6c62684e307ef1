package gateway

import (
	"cmp"
	"errors"
	"net/http"
	"slices"

	"github.com/usher-mcp/usher/internal/gateway/backend"
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource"
	"github.com/usher-mcp/usher/internal/servers/catalog"
)

// This file decides on a request to a server with user_auth, by the tools of its caller.

// protected returns the resource with the catalog by which the request was decided.
func (x *exchange) protected() *resource.Protected { return cmp.Or(x.Resource, x.server.protected) }

// decideWithUserTools is decideWithLatestTools for a server with user_auth. denial was decided without any tools.
func (x *exchange) decideWithUserTools(denial *resource.Denial) *resource.Denial {
	s := x.server
	ctx := x.HTTP.Context()
	isCall := x.Call.Method == mcpwire.MethodCallTool
	isList := x.Call.Method == mcpwire.MethodListTools
	if !isCall && !isList && !x.mayTakeLastProcess() {
		return denial
	}
	own, denial := x.decideByStoredTools()
	if own == nil {
		return denial
	}
	if need, isNeeded := x.listingNeeded(own, denial); isNeeded {
		err := s.awaitUserTools(ctx, x.Caller.Subject, own, need)
		own, denial = x.decideByStoredTools()
		if own == nil {
			return denial
		}
		if own.Catalog == nil {
			if x.via != nil { // what the merge refuses may be for want of the tools too
				denial = x.decideAlsoByMerge(denial)
			}
			return x.decideWithoutUserTools(denial, err)
		}
	}

	// A caller is not asked to step up for a tool that would be refused afterwards.
	mayPass := denial == nil || needsStepUp(denial)
	if isCall && mayPass && own.IsWithheld(x.Call.Name.Value) {
		return s.protected.ForbidChangedTool(x.Call.Name.Value, mcpwire.IsModern(x.HTTP.Header))
	}
	return denial
}

// mayTakeLastProcess reports whether the request starts a process, after which none may be free for a listing.
func (x *exchange) mayTakeLastProcess() bool {
	isHandshake := x.Call.Method == mcpwire.MethodInitialize || x.Call.Method == mcpwire.MethodDiscover
	return isHandshake && x.server.backend.info.StartsProcesses
}

// decideByStoredTools returns no tools if they cannot be read, and then a denial that says so.
func (x *exchange) decideByStoredTools() (*catalog.UserTools, *resource.Denial) {
	own, err := x.server.users.Of(x.HTTP.Context(), x.Caller.Subject)
	if err != nil {
		return nil, x.denyWithoutTools(err)
	}
	x.Resource = x.server.protected.WithCatalog(own.Catalog)
	return own, x.Resource.Decide(x.Caller, x.Call, x.HTTP.Header)
}

// listingNeeded says which listing the request must wait for, if its answer can depend on one.
func (x *exchange) listingNeeded(own *catalog.UserTools, denial *resource.Denial) (_ listingNeed, isNeeded bool) {
	rules := x.server.protected.Server
	recent := listingNeed{maxAge: x.server.backend.tools.interval, wait: usualWait(own)}
	restsOnTools := x.dependsOnCatalog() || rules.ToolChanges == policy.ChangesBlock ||
		slices.Contains(x.Caller.MaxScopes, policy.ReadTools)
	hasReadScope := x.Caller.DependsOnReadOnlyMarks()

	switch x.Call.Method {
	case mcpwire.MethodCallTool:
	case mcpwire.MethodListTools:
		return recent, denial == nil && (restsOnTools || hasReadScope)
	default:
		return recent, denial == nil && (restsOnTools || hasReadScope) && own.Catalog == nil
	}
	tool := x.Call.Name.Value
	isMalformed := denial != nil && denial.Decision == resource.Malformed
	if isMalformed || !rules.MayAllowTool(x.Caller.Who, tool) {
		return listingNeed{}, false
	}
	restsOnReadScope := x.Caller.ReadOnly || (hasReadScope && !rules.CoversTool(x.Caller.Scopes, tool))
	listed, isListed := own.Catalog.Tool(tool)
	if !isListed || x.Resource.Server.IsBlocked(tool) {
		recent.maxAge = userFreshFor // the tool may be new, or may have changed back
	}
	// Nobody lists in the background, so the stored tools may be weeks old. That is worth a long wait if the tool
	// may be new, may have become writable, or may have to be blocked.
	if !isListed || listed.ReadOnly || rules.ToolChanges == policy.ChangesBlock {
		recent.wait = firstWait
	}
	return recent, restsOnTools || restsOnReadScope
}

// decideWithoutUserTools answers a request that has waited for a listing in vain. denial took no tool for read-only,
// and none for accepted. So what it lets pass may pass, but what it refuses or hides might be allowed.
func (x *exchange) decideWithoutUserTools(denial *resource.Denial, cause error) *resource.Denial {
	isCall := x.Call.Method == mcpwire.MethodCallTool
	if x.Caller.Machine != "" {
		cause = errMachine
	}
	switch {
	case isCall && denial == nil, !isCall && needsUser(cause):
		return denial
	case needsUser(cause):
		return x.denyForLink(cause)
	case !isCall && !x.listRestsOnTools():
		return denial
	}

	reason := "the user's tools are not known: their listing has failed, and the log says why"
	text := "Usher cannot list your tools at this server just now, so it cannot tell which you may use. Try later."
	switch {
	case errors.Is(cause, backend.ErrBusy):
		reason = "the user's tools are not known, and no process is free to list them; see max_processes"
	case errors.Is(cause, errStillListing), errors.Is(cause, errListedTooOften):
		reason = cause.Error()
	}
	if isCall {
		return x.toolError(resource.Forbidden, reason, "Not run: "+text)
	}
	return &resource.Denial{
		Decision: resource.Forbidden,
		Reason:   reason,
		Status:   http.StatusOK, // an error of HTTP's may make a client give the server up
		Error:    mcpwire.Errorf(mcpwire.CodeInternal, "%s", text),
	}
}

// listRestsOnTools reports whether the request is for a list whose filter would hide too much without a listing.
func (x *exchange) listRestsOnTools() bool {
	p := x.server.protected
	byScope := p.HideUnscoped && x.Caller.DependsOnReadOnlyMarks()
	byMaximum := slices.Contains(x.Caller.MaxScopes, policy.ReadTools)
	byRules := p.Server.ToolChanges == policy.ChangesBlock || p.Server.RulesNameReadTools()
	return x.Call.Method == mcpwire.MethodListTools && (byScope || byMaximum || byRules)
}
