package resource

import (
	"github.com/usher-mcp/usher/internal/mcpwire"
	"github.com/usher-mcp/usher/internal/policy"
)

// Hides reports whether anything can be hidden from c, so that replies to c must go through Filter.
func (p *Protected) Hides(c *Caller) bool {
	return p.Server.Rules != nil || p.HideUnscoped || len(c.MaxScopes) > 0
}

// Filter returns a server's message without what c may not see, or nil if that is all of it.
func (p *Protected) Filter(c *Caller, message []byte, modern bool) ([]byte, error) {
	v := &visibility{resource: p, caller: c}
	return mcpwire.ListFilter{Shows: v.showsItem, ShowsUpdate: v.showsUpdate, Modern: modern}.Apply(message)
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
