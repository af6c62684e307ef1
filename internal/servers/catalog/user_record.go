package catalog

import (
	"encoding/json"
	"fmt"
	"maps"

	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

// This file says what is special about the record of one user's tools.
//
// It is kept like a server's, but the operator does not write to it. What they accept goes into a record of
// acceptances, which all users of the server share, and each user's record adopts from that what waits in it.

// acceptancesKey returns what the record of acceptances is stored under. Like links, it goes by the server's name.
// No serverKey can be the same, since that is a path.
func acceptancesKey(server string) string { return "user_auth:" + server }

// noteUserListing makes listed the latest listing with this link. Under block not even the first is trusted,
// or a user could have any change accepted by unlinking.
func (e *edit) noteUserListing(listed []definition, linkID, mode string) {
	e.LinkID = linkID
	e.HasListing = e.HasListing || mode == policy.ChangesBlock
	e.noteListing(listed, !policy.WatchesChanges(mode))
}

// noteUserPage makes Withheld agree with a list that the user's client was sent.
func (e *edit) noteUserPage(p page) {
	withheld := map[string]string{}
	maps.Copy(withheld, e.Withheld)
	for _, entry := range p {
		delete(withheld, entry.name)
	}
	maps.Copy(withheld, e.toWithhold(p))
	e.Withheld = withheld
}

// withholds reports whether a client's list has had a definition of this tool that is still not accepted.
func (r *record) withholds(name string) bool {
	digest := r.Withheld[name]
	return digest != "" && !r.Tools[name].accepts(digest)
}

// adopt accepts the definitions that wait in a user's record and are in the record of acceptances.
//
// One that makes a tool read-only counts only if it was accepted as doing so, and after the tool became writable for
// this user. Otherwise a harmless change for one user would widen another's read-only scope, and a backend could go
// back to a read-only definition unnoticed.
func (e *edit) adopt(acceptances *record) {
	e.markWritable(acceptances)
	var adopted []Change
	for _, c := range e.changes() {
		accepted, ok := acceptances.Tools[c.Tool].acceptedVariant(c.ID)
		needsReview := c.Kind == TurnsReadOnly && accepted.ReadOnlyAcceptance < e.Tools[c.Tool].WritableFrom
		if ok && !needsReview {
			adopted = append(adopted, c)
		}
	}
	for _, c := range adopted {
		e.addAccepted(c.Tool, c.variant)
	}
	for _, c := range adopted {
		e.Tools[c.Tool].settle()
	}
	e.forgetReports(adopted)
	maps.DeleteFunc(e.Withheld, func(name, _ string) bool { return !e.withholds(name) })
	e.markWritable(acceptances)
}

// markWritable brings each tool's WritableFrom in line with its WasWritable.
func (e *edit) markWritable(acceptances *record) {
	for _, t := range e.Tools {
		switch {
		case !t.WasWritable:
			t.WritableFrom = 0
		case t.WritableFrom == 0:
			t.WritableFrom = acceptances.Acceptances + 1
		}
	}
}

// acceptedVariant finds an accepted definition. It may be called on nil.
func (t *tool) acceptedVariant(digest string) (_ variant, ok bool) {
	if !t.accepts(digest) {
		return variant{}, false
	}
	return t.Accepted[indexOf(t.Accepted, digest)], true
}

// readUserRecord returns a user's stored record, with what it adopts.
func readUserRecord(doc string, acceptances *record) (*record, error) {
	r, err := parseRecord(doc)
	if err != nil {
		return nil, err
	}
	(&edit{record: r}).adopt(acceptances)
	return r, nil
}

// readUserDefinitions returns the texts of all the definitions that a user's record names, by their digests.
func readUserDefinitions(stored store.UserCatalog) (map[string]string, error) {
	texts := map[string]string{}
	if stored.Definitions == "" {
		return texts, nil
	}
	if err := json.Unmarshal([]byte(stored.Definitions), &texts); err != nil {
		return nil, fmt.Errorf("the stored tools cannot be read: %w", err)
	}
	return texts, nil
}
