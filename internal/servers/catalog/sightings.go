package catalog

import (
	"slices"
	"time"
)

// This file says what a client's list does to a record.

// The limits on the sightings of one server. No account's sighting makes way for another's while it is recent.
const (
	maxSightings        = 2000
	maxSightingsOfTool  = 20
	maxSightedBytes     = 32 << 20
	maxOfAccount        = 300
	maxOfAccountAndTool = 3
	maxBytesOfAccount   = 2 << 20

	// recentFor is how long a sighting is kept even though there is no room for others.
	recentFor = 7 * 24 * time.Hour
)

// Reader is who a list of tools is for.
type Reader struct {
	Account string // the subject of the token
	User    string // what events and pages call the account
	Client  string
}

// owner returns the key of the account and the client together.
func (r Reader) owner() string { return keyOf(keyOf(r.Account) + r.Client) }

// sighting is a definition that a client's list has had, and that is neither accepted nor in Usher's own listing.
type sighting struct {
	variant
	Tool    string `json:"tool"`
	Size    int    `json:"size"`
	Account string `json:"account"` // the key of the first that saw it, against whose limits it counts
	User    string `json:"user"`
	// Owner is the only Reader that has seen it, whose next list may take it back. It is empty once there are two.
	Owner string `json:"owner,omitempty"`
}

// sightingOf returns the index of a sighting, or -1.
func (r *record) sightingOf(digest string) int {
	return slices.IndexFunc(r.Sightings, func(s sighting) bool { return s.Digest == digest })
}

// knows reports whether a definition is accepted, or is in Usher's own listing.
func (r *record) knows(name, digest string) bool {
	t := r.Tools[name]
	return t.accepts(digest) || t.lists(digest)
}

// clientList is one page of tools that a client has been sent.
type clientList struct {
	reader      Reader
	definitions []definition
	hasNextPage bool
}

// noteClientList records the definitions in list that are not known.
//
// While Usher has no listing of its own, there is nothing to compare the first list with. Unless it is blocked,
// and so needs an operator, that list is recorded without events.
func (e *edit) noteClientList(list clientList, blocks bool) {
	account := keyOf(list.reader.Account)
	isFirst := !e.HasListing && (!e.HasClientList || e.FirstReader == account)
	e.HasClientList = true
	if isFirst {
		e.FirstReader = ""
	}
	if isFirst && list.hasNextPage {
		e.FirstReader = account
	}

	wasSighted := map[string]bool{}
	for _, s := range e.Sightings {
		wasSighted[s.Tool] = true
	}
	e.takeBackSightings(list)
	// Changes to accepted tools come first, so that a long list of new ones does not use up the limits before them.
	for _, isAccepted := range []bool{true, false} {
		for _, d := range list.definitions {
			if e.Tools[d.Name].hasAccepted() == isAccepted && !e.knows(d.Name, d.digest) {
				e.noteSighting(d, list.reader, isFirst && !blocks && !wasSighted[d.Name])
			}
		}
	}
}

// takeBackSightings drops those that only this reader has seen, if its list now has the tool in another form.
func (e *edit) takeBackSightings(list clientList) {
	names := map[string]bool{}
	digests := map[string]bool{}
	for _, d := range list.definitions {
		names[d.Name] = true
		digests[d.digest] = true
	}
	owner := list.reader.owner()
	e.Sightings = slices.DeleteFunc(e.Sightings, func(s sighting) bool {
		return s.Owner == owner && names[s.Tool] && !digests[s.Digest]
	})
}

func (e *edit) noteSighting(d definition, reader Reader, isQuiet bool) {
	account := keyOf(reader.Account)
	if i := e.sightingOf(d.digest); i >= 0 {
		s := &e.Sightings[i]
		if s.Owner != reader.owner() {
			s.Owner = ""
		}
		s.Reported = s.Reported || e.report(d.Name, account, s.variant)
		return
	}
	s := sighting{
		variant: variant{Digest: d.digest, ReadOnly: d.ReadOnly, Since: e.now},
		Tool:    d.Name,
		Size:    len(d.Definition),
		Account: account,
		User:    reader.User[:min(len(reader.User), maxNameLength)],
		Owner:   reader.owner(),
	}
	s.Reported = isQuiet || e.report(d.Name, account, s.variant)
	if !e.hasRoomFor(s) {
		isOld := func(other sighting) bool { return e.now.Sub(other.Since) > recentFor }
		e.Sightings = slices.DeleteFunc(e.Sightings, isOld)
	}
	if e.hasRoomFor(s) {
		e.Sightings = append(e.Sightings, s)
	}
}

func (r *record) hasRoomFor(next sighting) bool {
	count, ofTool, size := r.tally(next.Account, next)
	if count > maxOfAccount || ofTool > maxOfAccountAndTool || size > maxBytesOfAccount {
		return false
	}
	count, ofTool, size = r.tally("", next)
	if count > maxSightings || ofTool > maxSightingsOfTool || size > maxSightedBytes {
		return false
	}
	return len(next.Tool) <= maxNameLength
}

// tally counts the sightings of one account, or with "" those of all, as they would be with next.
func (r *record) tally(account string, next sighting) (count, ofTool, size int) {
	for _, s := range r.Sightings {
		if account == "" || s.Account == account {
			count++
			ofTool += oneIf(s.Tool == next.Tool)
			size += s.Size
		}
	}
	return count + 1, ofTool + 1, size + next.Size
}
