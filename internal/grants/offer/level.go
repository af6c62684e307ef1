package offer

import (
	"maps"
	"net/url"
	"slices"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
	"github.com/usher-mcp/usher/internal/web"
)

// This file reads the choice with which the form begins: everything, read-only, or pick. It can only narrow what
// the checkboxes give.

const levelField = "access"

// CheckLevel refuses a form whose choice is none of the three. A form may leave the choice out.
func CheckLevel(form url.Values) error {
	known := []web.Level{web.Everything, web.ReadOnly, web.Pick}
	if len(form[levelField]) > 1 || !slices.Contains(known, LevelOf(form)) {
		return oauth.Errorf(oauth.InvalidRequest, "%s must be one of all, read and pick", levelField)
	}
	return nil
}

// LevelOf returns a form's choice.
func LevelOf(form url.Values) web.Level {
	if !form.Has(levelField) {
		return web.Everything
	}
	return web.Level(form.Get(levelField))
}

// Chosen returns the access that the page's form allows.
func (o Offer) Chosen(form url.Values) []policy.Access {
	switch LevelOf(form) {
	case web.Everything:
		return o.tickedAccess(form)
	case web.ReadOnly:
		return o.Servers.MapScopes(o.tickedAccess(form), o.keepReadOnly)
	case web.Pick:
		// Without the fingerprints no list counts as wholly ticked, so none turns into the scope that was asked for.
		ticksAlone := maps.Clone(form)
		delete(ticksAlone, "offered")
		return o.tickedAccess(ticksAlone)
	}
	return nil
}

// keepReadOnly narrows scopes to what is read-only. Of a named scope's tools, it leaves out those without a checkbox.
func (o Offer) keepReadOnly(server *policy.Server, scopes []string) []string {
	allowed := server.AllowedScopes(o.who, server.KeepReadOnly(scopes))
	return policy.Filter(allowed, func(scope string) bool {
		return !isOfBlockedTool(server, scope) || slices.Contains(scopes, scope)
	})
}

// LastChoseReadOnly reports whether read-only is the user's latest word on any server of o.
// earlier has their grants to the client, newest first.
func (o Offer) LastChoseReadOnly(earlier []*store.Grant) bool {
	return slices.ContainsFunc(o.Access, func(a policy.Access) bool {
		latest := latestOn(earlier, a.Resource)
		return latest != nil && latest.ReadOnly
	})
}

// IsReadOnly reports whether all that is offered is read-only.
func (o Offer) IsReadOnly() bool {
	for _, a := range o.Access {
		readOnly := policy.Filter(a.Scopes, o.Servers.Find(a.Resource).IsReadOnlyScope)
		if len(readOnly) < len(a.Scopes) {
			return false
		}
	}
	return true
}
