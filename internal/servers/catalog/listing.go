package catalog

import (
	"maps"
	"slices"

	"github.com/usher-mcp/usher/internal/store"
)

// This file says what Usher's own listing does to a record.

const (
	// maxRemembered bounds the tools that were never accepted and are no longer listed.
	maxRemembered = 5000
	// maxNameLength bounds the names that are kept although they are neither listed nor accepted.
	maxNameLength = 256
)

// noteListing makes listed the latest listing. It trusts the first, even if that is empty, and with trustsAll any.
func (e *edit) noteListing(listed []definition, trustsAll bool) {
	isTrusted := trustsAll || !e.HasListing
	e.HasListing = true
	e.setListed(listed)
	for _, name := range e.Order {
		t := e.Tools[name]
		if isTrusted && t.waits() {
			for _, v := range t.Listed {
				e.addAccepted(name, v)
			}
		}
		t.settle()
		e.reportListed(name, t)
	}
	e.forgetUnlisted(trustsAll)
}

// setListed replaces Order, and each tool's Listed.
func (e *edit) setListed(listed []definition) {
	var order []string
	variants := map[string][]variant{}
	for _, d := range listed {
		if variants[d.Name] == nil {
			order = append(order, d.Name)
		}
		if indexOf(variants[d.Name], d.digest) < 0 {
			variants[d.Name] = append(variants[d.Name], e.listedVariant(d))
		}
	}
	// A backend that shuffles its tools must not cause a write each time.
	isUnlisted := func(name string) bool { return variants[name] == nil }
	if len(order) != len(e.Order) || slices.ContainsFunc(e.Order, isUnlisted) {
		e.Order = order
	}
	for _, name := range order {
		e.toolNamed(name)
	}
	for name, t := range e.Tools {
		t.Listed = variants[name]
	}
}

// listedVariant returns d as an entry of Listed, with what is known of it already.
func (e *edit) listedVariant(d definition) variant {
	t := e.Tools[d.Name]
	if t.lists(d.digest) {
		return t.Listed[indexOf(t.Listed, d.digest)]
	}
	v := variant{Digest: d.digest, ReadOnly: d.ReadOnly, Since: e.now}
	if i := e.sightingOf(d.digest); i >= 0 { // a client saw it first, and now it concerns everybody
		v = e.Sightings[i].variant
		e.Sightings = slices.Delete(e.Sightings, i, i+1)
		e.release = append(e.release, store.WithheldTool{Tool: keyOf(d.Name), Digest: d.digest})
	}
	return v
}

// settle draws the conclusions from what is listed and accepted.
//
// Once Usher's listing has only accepted definitions, they replace those that it had before. So a backend cannot go
// back to an older one unnoticed, least of all to one that was read-only.
func (t *tool) settle() {
	if len(t.Listed) == 0 {
		return
	}
	if t.waits() {
		t.WasWritable = t.WasWritable || !t.claimsReadOnly()
		return
	}
	t.WasWritable = !t.claimsReadOnly()
	hasMoved := slices.ContainsFunc(t.Accepted, func(v variant) bool { return v.Own && !t.lists(v.Digest) })
	t.Accepted = slices.DeleteFunc(t.Accepted, func(v variant) bool {
		isOutdated := v.Own || (hasMoved && v.ReadOnly && t.WasWritable)
		return isOutdated && !t.lists(v.Digest)
	})
	for i, v := range t.Accepted {
		t.Accepted[i].Own = t.lists(v.Digest)
	}
	for i, v := range t.Listed {
		t.Listed[i] = variant{Digest: v.Digest, ReadOnly: v.ReadOnly}
	}
}

// forgetUnlisted drops what need not be known of the tools that have gone. One that was writable is remembered,
// or it could come back as a new tool that is read-only.
func (e *edit) forgetUnlisted(trustsAll bool) {
	remembered := 0
	for _, name := range slices.Sorted(maps.Keys(e.Tools)) {
		t := e.Tools[name]
		if len(t.Listed) > 0 {
			continue
		}
		if trustsAll {
			t.Accepted = slices.DeleteFunc(t.Accepted, func(v variant) bool { return v.Own })
		}
		switch {
		case t.hasAccepted():
		case trustsAll || !t.WasWritable:
			delete(e.Tools, name)
		case remembered < maxRemembered && len(name) <= maxNameLength:
			remembered++
		default:
			delete(e.Tools, name)
			e.HasForgotten = true
		}
	}
	if trustsAll {
		e.HasForgotten = false
	}
}
