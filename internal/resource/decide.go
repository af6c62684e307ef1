package resource

import (
	"net/http"
	"slices"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/policy"
)

// This file answers two questions.
//
// CouldUse asks whether a caller could ever use a tool, prompt or resource, given the scope for it. Lists show
// what passes that test. Decide asks whether one call may pass now, which also takes the token's scopes.
// The conditions on its arguments are in arguments.go, and the reason for a refusal is in reasons.go.

// maxNameBytes bounds the name of a tool or a prompt, which each exclusion, approval and limit reads anew.
const maxNameBytes = 128 << 10

// neutralMethods reach no tool, prompt or resource. The empty one is a response, or a request without a body.
var neutralMethods = []string{
	"",
	mcpwire.MethodInitialize, mcpwire.MethodDiscover, mcpwire.MethodPing, mcpwire.MethodSetLogLevel,
	mcpwire.MethodGetTask, mcpwire.MethodTaskResult, mcpwire.MethodUpdateTask, mcpwire.MethodCancelTask,
	mcpwire.MethodListTasks,
	mcpwire.MethodInitialized, mcpwire.MethodCancelled, mcpwire.MethodProgress, mcpwire.MethodRootsChanged,
	mcpwire.MethodTaskStatus, mcpwire.MethodElicitationComplete,
}

// KindOf returns what a list holds, as rules know it.
func KindOf(list *mcpwire.List) policy.Kind {
	switch list {
	case mcpwire.ToolList:
		return policy.Tools
	case mcpwire.PromptList:
		return policy.Prompts
	default:
		return policy.ResourceURIs
	}
}

// umbrellaScope returns the scope that covers everything of a kind. Only tools have narrower ones.
func umbrellaScope(kind policy.Kind) string {
	switch kind {
	case policy.Tools:
		return policy.AllTools
	case policy.Prompts:
		return policy.AllPrompts
	default:
		return policy.AllResources
	}
}

// WithCatalog returns p as it is for a user whose own link shows these tools.
func (p *Protected) WithCatalog(tools *policy.Catalog) *Protected {
	own := *p
	own.Server = p.Server.WithCatalog(tools)
	return &own
}

// CouldUse reports whether the rules allow c the thing with this name, and c's client can get a scope for it.
func (p *Protected) CouldUse(c *Caller, kind policy.Kind, name string) bool {
	if !p.Server.Allows(c.Who, kind, name) {
		return false
	}
	if kind == policy.Tools {
		isWithinMaximum := len(c.MaxScopes) == 0 || p.Server.CoversTool(c.MaxScopes, name)
		home, _ := p.Server.Home(name)
		mayBeBlocked := home.ToolChanges == policy.ChangesBlock && home.LacksUserTools()
		return isWithinMaximum && !p.Server.IsBlocked(name) && !mayBeBlocked
	}
	return p.canGetUmbrella(c, kind)
}

// canGetUmbrella reports whether the umbrella scope of a kind is within the maximum scopes of c's client.
func (p *Protected) canGetUmbrella(c *Caller, kind policy.Kind) bool {
	return len(c.MaxScopes) == 0 || p.Server.CoversScope(c.MaxScopes, umbrellaScope(kind))
}

// Decide returns nil if the rules allow call and c's token covers it.
// header is the request's. It names the revision, by which some refusals differ, and may repeat arguments.
func (p *Protected) Decide(c *Caller, call *mcpwire.Call, header http.Header) *Denial {
	modern := mcpwire.IsModern(header)
	switch call.Method {
	case mcpwire.MethodCallTool:
		return p.decideToolCall(c, call, header)
	case mcpwire.MethodGetPrompt:
		return p.decideUse(c, policy.Prompts, call.Name.Value, modern)
	case mcpwire.MethodReadResource:
		return p.decideUse(c, policy.ResourceURIs, call.URI.Value, modern)
	case mcpwire.MethodSubscribe, mcpwire.MethodUnsubscribe:
		if modern { // that revision has removed them
			return unknownMethod(call.Method, modern)
		}
		return p.decideUse(c, policy.ResourceURIs, call.URI.Value, modern)
	case mcpwire.MethodComplete:
		return p.decideCompletion(c, call, modern)
	}
	if list := mcpwire.ListOf(call.Method); list != nil {
		return p.decideList(c, list, modern)
	}

	switch {
	case !p.Server.AllowsCaller(c.Who):
		return forbidden("You have no access to this server").because(noRuleForCaller)
	case call.Method == mcpwire.MethodListen:
		return p.decideSubscriptions(c, call.Subscriptions, modern)
	case slices.Contains(neutralMethods, call.Method):
		return nil
	case p.isUnrestricted(c):
		return nil
	}
	return unknownMethod(call.Method, modern).because(
		"Usher does not know the method %.100q, which passes only where nothing restricts the caller", call.Method)
}

// decideToolCall asks for a missing scope last, so that no user consents in vain.
func (p *Protected) decideToolCall(c *Caller, call *mcpwire.Call, header http.Header) *Denial {
	tool := call.Name.Value
	if denial := p.requireCouldUse(c, policy.Tools, tool, mcpwire.IsModern(header)); denial != nil {
		return denial
	}
	if denial := p.decideArguments(c, call, header); denial != nil {
		return denial
	}
	if !p.Server.CoversTool(c.Scopes, tool) || p.exceedsReadOnly(c, tool) {
		return missingScope(p.Server.ToolScope(tool))
	}
	return nil
}

// exceedsReadOnly reports whether c's user chose read-only, and this tool is not marked so. c can still have the
// tool's own scope, from a time when it was.
func (p *Protected) exceedsReadOnly(c *Caller, tool string) bool {
	return c.ReadOnly && !p.Server.IsReadOnlyTool(tool)
}

// decideUse decides on a call that names one prompt or resource.
func (p *Protected) decideUse(c *Caller, kind policy.Kind, name string, modern bool) *Denial {
	if denial := p.requireCouldUse(c, kind, name, modern); denial != nil {
		return denial
	}
	return requireScope(c, umbrellaScope(kind))
}

func (p *Protected) requireCouldUse(c *Caller, kind policy.Kind, name string, modern bool) *Denial {
	switch {
	case name == "":
		return invalidParams("params must have the name or the uri, as a string")
	case len(name) > maxNameBytes && kind != policy.ResourceURIs:
		return invalidParams("the name is too long")
	case !p.CouldUse(c, kind, name):
		return p.forbidUse(kind, name, modern).because("%s", p.WhyNot(c, kind, name))
	}
	return nil
}

// decideCompletion treats a completion like a use of the prompt or resource that it is for.
func (p *Protected) decideCompletion(c *Caller, call *mcpwire.Call, modern bool) *Denial {
	switch {
	case call.RefType.Value == mcpwire.RefPrompt && !call.RefURI.Valid:
		return p.decideUse(c, policy.Prompts, call.RefName.Value, modern)
	case call.RefType.Value == mcpwire.RefResource && !call.RefName.Valid:
		return p.decideUse(c, policy.ResourceURIs, call.RefURI.Value, modern)
	}
	return invalidParams("ref must name either a prompt or a resource")
}

// decideSubscriptions asks for a missing scope only if every URI would then pass, so that no user consents in vain.
func (p *Protected) decideSubscriptions(c *Caller, uris []string, modern bool) *Denial {
	var challenge *Denial
	size := 0
	for _, uri := range uris {
		size += len(uri)
		if size > policy.MaxMatchedBytes && p.Server.Rules != nil {
			return invalidParams("the URIs have more than 1 MiB")
		}
		denial := p.decideUse(c, policy.ResourceURIs, uri, modern)
		if denial != nil && denial.Decision != InsufficientScope {
			return denial
		}
		challenge = denial
	}
	return challenge
}

// decideList lets any token list tools, so that a client can see what to step up for.
func (p *Protected) decideList(c *Caller, list *mcpwire.List, modern bool) *Denial {
	kind := KindOf(list)
	switch {
	case !p.Server.AllowsAny(c.Who, kind):
		return nothingToList(list, modern).because("no rule that names this caller allows any %s", nounOf(kind))
	case kind == policy.Tools:
		return nil
	case !p.canGetUmbrella(c, kind):
		return nothingToList(list, modern).because("the client's maximum scopes lack %s", umbrellaScope(kind))
	}
	return requireScope(c, umbrellaScope(kind))
}

// isUnrestricted reports whether c may use everything. Only then can it call a method that Usher does not know,
// since such a method might reach any tool, prompt or resource.
func (p *Protected) isUnrestricted(c *Caller) bool {
	s := p.Server
	if c.ReadOnly || len(s.Approvals) > 0 || len(s.Limits) > 0 || s.ToolChanges == policy.ChangesBlock {
		return false
	}
	for _, kind := range []policy.Kind{policy.Tools, policy.Prompts, policy.ResourceURIs} {
		hasScope := slices.Contains(c.Scopes, umbrellaScope(kind))
		if !hasScope || !s.AllowsAll(c.Who, kind) || !p.canGetUmbrella(c, kind) {
			return false
		}
	}
	return true
}

func requireScope(c *Caller, scope string) *Denial {
	if slices.Contains(c.Scopes, scope) {
		return nil
	}
	return missingScope(scope)
}
