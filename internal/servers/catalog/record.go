package catalog

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/usher-mcp/usher/internal/store"
)

// record is what is known of one server's tools. It names definitions by their digests.
// The JSON names, here and in its parts, are the stored format.
type record struct {
	HasListing bool             `json:"has_listing,omitzero"` // the first listing has been trusted
	Order      []string         `json:"order,omitempty"`      // the names in Usher's latest listing
	Tools      map[string]*tool `json:"tools,omitempty"`
	// HasForgotten says that there was no room to remember a tool, so one that seems new may not be.
	HasForgotten bool `json:"has_forgotten,omitzero"`

	Sightings     []sighting `json:"sightings,omitempty"`
	HasClientList bool       `json:"has_client_list,omitzero"` // one has had a sighting
	FirstReader   string     `json:"first_reader,omitempty"`   // the account that is still paging through that one
	Reports       []report   `json:"reports,omitempty"`

	// These are only for a server with user_auth; see user_record.go.
	LinkID      string            `json:"link_id,omitempty"`    // the link with which the latest listing was made
	Withheld    map[string]string `json:"withheld,omitempty"`   // as in withheld.go: digests, by the tool's name
	Acceptances int64             `json:"acceptances,omitzero"` // how often the operator has accepted changes
}

// tool is what is known of one name.
type tool struct {
	Listed   []variant `json:"listed,omitempty"`   // in Usher's latest listing: none, one, or more if it repeats
	Accepted []variant `json:"accepted,omitempty"` // oldest first
	// WasWritable says that it has been known not to be read-only, and has not been accepted as read-only since.
	WasWritable bool `json:"was_writable,omitzero"`
	// WritableFrom is, in a user's record, the number of the first acceptance after WasWritable was set.
	WritableFrom int64 `json:"writable_from,omitzero"`
}

// variant is one definition of a tool.
type variant struct {
	Digest   string    `json:"digest"`
	ReadOnly bool      `json:"read_only,omitzero"`
	Own      bool      `json:"own,omitzero"`      // it is accepted, and Usher's own listing has had it
	Since    time.Time `json:"since,omitzero"`    // it waits, and was first seen then
	Reported bool      `json:"reported,omitzero"` // it waits, and needs no further event

	// ReadOnlyAcceptance is, in a record of acceptances, the number of the one that took it as TurnsReadOnly, or 0.
	ReadOnlyAcceptance int64 `json:"read_only_acceptance,omitzero"`
}

func indexOf(variants []variant, digest string) int {
	return slices.IndexFunc(variants, func(v variant) bool { return v.Digest == digest })
}

// The methods of tool that ask a question may be called on nil, which is a tool that was never seen.

func (t *tool) accepts(digest string) bool { return t != nil && indexOf(t.Accepted, digest) >= 0 }

func (t *tool) lists(digest string) bool { return t != nil && indexOf(t.Listed, digest) >= 0 }

func (t *tool) hasAccepted() bool { return t != nil && len(t.Accepted) > 0 }

// waits reports whether Usher's listing has a definition of t that is not accepted.
func (t *tool) waits() bool {
	return t != nil && slices.ContainsFunc(t.Listed, func(v variant) bool { return !t.accepts(v.Digest) })
}

// claimsReadOnly reports whether t is listed, and only as read-only.
func (t *tool) claimsReadOnly() bool {
	return len(t.Listed) > 0 && !slices.ContainsFunc(t.Listed, func(v variant) bool { return !v.ReadOnly })
}

// baseline returns the accepted definition that others are compared with: the one from Usher's own listing,
// or else the latest.
func (t *tool) baseline() (_ variant, ok bool) {
	if !t.hasAccepted() {
		return variant{}, false
	}
	if i := slices.IndexFunc(t.Accepted, func(v variant) bool { return v.Own }); i >= 0 {
		return t.Accepted[i], true
	}
	return t.Accepted[len(t.Accepted)-1], true
}

func parseRecord(doc string) (*record, error) {
	r := &record{Tools: map[string]*tool{}}
	if doc == "" {
		return r, nil
	}
	if err := json.Unmarshal([]byte(doc), r); err != nil {
		return nil, fmt.Errorf("the stored tools cannot be read: %w", err)
	}
	return r, nil
}

// digests returns those of every definition that r names.
func (r *record) digests() map[string]bool {
	digests := map[string]bool{}
	for _, t := range r.Tools {
		for _, v := range slices.Concat(t.Listed, t.Accepted) {
			digests[v.Digest] = true
		}
	}
	for _, s := range r.Sightings {
		digests[s.Digest] = true
	}
	return digests
}

// edit is one change of a record, with all that follows from it.
type edit struct {
	*record
	now time.Time

	withhold, release []store.WithheldTool
	notices           []notice // to be recorded once the change is stored
}

// makeEdit applies a change to a stored record. seen holds any definition that the change may add.
// It returns no CatalogChange if there is nothing to store.
func makeEdit(doc string, seen []definition, apply func(*edit) error) (*edit, *store.CatalogChange, error) {
	r, err := parseRecord(doc)
	if err != nil {
		return nil, nil, err
	}
	before := r.digests()
	e := &edit{record: r, now: time.Now().UTC().Truncate(time.Second)}
	if err := apply(e); err != nil {
		return nil, nil, err
	}
	text, err := json.Marshal(r)
	if err != nil {
		return nil, nil, err
	}
	if string(text) == doc && len(e.withhold) == 0 && len(e.release) == 0 {
		return e, nil, nil
	}

	change := &store.CatalogChange{Doc: string(text), Withhold: e.withhold, Release: e.release}
	change.Add = map[string]string{}
	after := r.digests()
	for _, d := range seen {
		if after[d.digest] && !before[d.digest] {
			change.Add[d.digest] = strings.ToValidUTF8(string(d.Definition), "\uFFFD") // as a text column needs
		}
	}
	for digest := range before {
		if !after[digest] {
			change.Drop = append(change.Drop, digest)
		}
	}
	return e, change, nil
}

// toolNamed returns a tool's entry, and makes one if there is none.
func (e *edit) toolNamed(name string) *tool {
	if e.Tools[name] == nil {
		e.Tools[name] = &tool{WasWritable: e.HasForgotten}
	}
	return e.Tools[name]
}
