package resource

import (
	"fmt"
	"slices"

	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/policy"
)

// Hides reports whether anything can be hidden from c, so that replies to c must go through FilterFor.
func (p *Protected) Hides(c *Caller) bool {
	return p.Server.Rules != nil || p.HideUnscoped || len(c.MaxScopes) > 0 || c.Personal ||
		p.Server.ToolChanges == policy.ChangesBlock
}

// FilterFor returns the filter that takes what c may not see out of one of the server's messages.
func (p *Protected) FilterFor(c *Caller, modern bool) mcpwire.ListFilter {
	v := &visibility{resource: p, caller: c}
	return mcpwire.ListFilter{Shows: v.showsItem, ShowsUpdate: v.showsUpdate, Modern: modern}
}

// ForbidChangedTool refuses a tool that is blocked for the caller's account alone.
func (p *Protected) ForbidChangedTool(tool string, modern bool) *Denial {
	return p.forbidUse(policy.Tools, tool, modern).because("%s", ChangedForAccount(p.Server.Name))
}

// ChangedForAccount returns the reason that ForbidChangedTool gives on the server with this name.
func ChangedForAccount(server string) string {
	return fmt.Sprintf("this caller's own list had a definition of the tool that is not accepted, "+
		"and tool_changes is block; see usher server changes %s", server)
}

// visibility says what one caller sees of one message.
type visibility struct {
	resource *Protected
	caller   *Caller
	scopes   *policy.Coverage // the caller's, once they have been needed
}

func (v *visibility) showsItem(list *mcpwire.List, name string) bool {
	kind := KindOf(list)
	if name == "" || !v.resource.CouldUse(v.caller, kind, name) {
		return false
	}
	if kind != policy.Tools {
		return !v.caller.Personal || slices.Contains(v.caller.Scopes, umbrellaScope(kind))
	}
	// A client is shown the tools that it can step up for, but a personal token cannot step up.
	if !v.resource.HideUnscoped && !v.caller.Personal {
		return true
	}
	if v.scopes == nil {
		v.scopes = v.resource.Server.Coverage(v.caller.Scopes)
	}
	return v.scopes.CoversTool(name) && !v.resource.exceedsReadOnly(v.caller, name)
}

func (v *visibility) showsUpdate(uri string) bool {
	return v.resource.CouldUse(v.caller, policy.ResourceURIs, uri)
}
