package resource

import (
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/policy"
)

// Hides reports whether anything can be hidden from c, so that replies to c must go through Filter.
func (p *Protected) Hides(c *Caller) bool {
	return p.Server.Rules != nil || p.HideUnscoped || len(c.MaxScopes) > 0 ||
		p.Server.ToolChanges == policy.ChangesBlock
}

// Filter returns a server's message without what c may not see, or nil if that is all of it.
func (p *Protected) Filter(c *Caller, message []byte, modern bool) ([]byte, error) {
	return p.filterFor(c, modern).Apply(message)
}

// FilterList is Filter for a message in the reply to a request for a list.
func (p *Protected) FilterList(c *Caller, message []byte, modern bool) ([]byte, error) {
	filter := p.filterFor(c, modern)
	filter.ListExpected = true
	return filter.Apply(message)
}

func (p *Protected) filterFor(c *Caller, modern bool) mcpwire.ListFilter {
	v := &visibility{resource: p, caller: c}
	return mcpwire.ListFilter{Shows: v.showsItem, ShowsUpdate: v.showsUpdate, Modern: modern}
}

// visibility says what one caller sees of one message.
type visibility struct {
	resource *Protected
	caller   *Caller
	scopes   *policy.Coverage // the caller's, once they have been needed
}

func (v *visibility) showsItem(list *mcpwire.List, name string) bool {
	kind := kindOf(list)
	if name == "" || !v.resource.CouldUse(v.caller, kind, name) {
		return false
	}
	if kind != policy.Tools || !v.resource.HideUnscoped {
		return true
	}
	if v.scopes == nil {
		v.scopes = v.resource.Server.Coverage(v.caller.Scopes)
	}
	return v.scopes.CoversTool(name)
}

func (v *visibility) showsUpdate(uri string) bool {
	return v.resource.CouldUse(v.caller, policy.ResourceURIs, uri)
}
