package policy

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"
)

// mergedTools is what a merge's Catalog has in place of a listing. One tool is looked up at its member. Only the list
// of all tools and the digests' owners are derived, when they are needed and a member's listing has changed.
type mergedTools struct {
	members []*Member
	tools   atomic.Pointer[derived[[]Tool]]
	history *digestHistory
}

// digestHistory holds the owners of the digests of a merge's names. Every version of the merge shares it.
type digestHistory struct {
	updating sync.Mutex
	owners   atomic.Pointer[derived[digestOwners]]
}

// derived is a value, and the listings from which it was made.
type derived[T any] struct {
	from  []source
	value T
}

// source is a member with its listing of one moment.
type source struct {
	member  *Member
	listing *listing
}

// mergedFrom returns the Catalog of the merge of members. It shares c's history, so that a digest keeps its owner.
func (c *Catalog) mergedFrom(members []*Member) *Catalog {
	if c == nil {
		c = new(Catalog)
	}
	history := &c.mergedDigests
	if c.merged != nil {
		history = c.merged.history
	}
	return &Catalog{merged: &mergedTools{members: members, history: history}}
}

func wholeListing(m *Member) *listing { return m.Server.Catalog.current() }

// packableListing leaves out the tools of a linked account, which are never packed; see digestOf.
func packableListing(m *Member) *listing {
	if m.Server.NeedsLink {
		return &noListing
	}
	return wholeListing(m)
}

// isCurrent reports whether d was made from the listings that members have now. A nil d was not.
func (d *derived[T]) isCurrent(members []*Member, listingOf func(*Member) *listing) bool {
	return d != nil && slices.EqualFunc(d.from, members, func(was source, m *Member) bool {
		sameNames := was.member == m || (was.member.Prefix == m.Prefix && maps.Equal(was.member.Renamed, m.Renamed))
		return sameNames && was.listing == listingOf(m)
	})
}

// gather returns the members' tools under their merged names, and the listings that it has read.
func (t *mergedTools) gather(listingOf func(*Member) *listing) (tools []Tool, from []source) {
	for _, m := range t.members {
		current := listingOf(m)
		from = append(from, source{member: m, listing: current})
		for _, tool := range current.tools {
			if name, ok := m.MergedName(Tools, tool.Name); ok {
				tool.Name = name
				tools = append(tools, tool)
			}
		}
	}
	return tools, from
}

func (t *mergedTools) all() []Tool {
	if cached := t.tools.Load(); cached.isCurrent(t.members, wholeListing) {
		return cached.value
	}
	tools, from := t.gather(wholeListing)
	t.tools.Store(&derived[[]Tool]{from: from, value: tools})
	return tools
}

func (t *mergedTools) owners() digestOwners {
	h := t.history
	if cached := h.owners.Load(); cached.isCurrent(t.members, packableListing) {
		return cached.value
	}
	h.updating.Lock()
	defer h.updating.Unlock()
	var former digestOwners
	if cached := h.owners.Load(); cached != nil {
		former = cached.value
	}
	tools, from := t.gather(packableListing)
	owners := former.with(tools)
	h.owners.Store(&derived[digestOwners]{from: from, value: owners})
	return owners
}

// find returns the tool with this merged name. Its Definition is as the member wrote it, with the member's own name.
func (t *mergedTools) find(name string) (ListedTool, bool) {
	m, own := memberOf(t.members, Tools, name)
	if m == nil {
		return ListedTool{}, false
	}
	listed, ok := wholeListing(m).byName[own]
	if ok {
		listed.Name = name
	}
	return listed, ok
}

func (t *mergedTools) isFilled() bool {
	return slices.ContainsFunc(t.members, func(m *Member) bool { return m.Server.Catalog.IsFilled() })
}
