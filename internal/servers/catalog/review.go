package catalog

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/usher-mcp/usher/internal/store"
)

// maxVariants bounds the accepted definitions of one tool that only clients' lists have had. The oldest makes way.
const maxVariants = 100

// Change is a definition that waits to be accepted.
type Change struct {
	Tool   string
	ID     string // the definition's digest
	Kind   Kind
	SeenBy string // the first user whose list had it; empty if Usher's own listing has it
	Since  time.Time

	variant  variant
	baseline string // the digest of the accepted definition that it differs from, if there is one
	userID   string // on a server with user_auth, whose record has it
}

// changes lists what waits, by tool, and for each tool Usher's own listing first.
func (r *record) changes() []Change {
	var changes []Change
	add := func(name, seenBy string, v variant) {
		t := r.Tools[name]
		baseline, _ := t.baseline()
		changes = append(changes, Change{
			Tool: name, ID: v.Digest, Kind: kindOf(t, v), SeenBy: seenBy, Since: v.Since,
			variant: v, baseline: baseline.Digest,
		})
	}
	for _, name := range r.Order {
		for _, v := range r.Tools[name].Listed {
			if !r.Tools[name].accepts(v.Digest) {
				add(name, "", v)
			}
		}
	}
	for _, s := range r.Sightings {
		add(s.Tool, s.User, s.variant)
	}
	slices.SortStableFunc(changes, func(a, b Change) int { return cmp.Compare(a.Tool, b.Tool) })
	return changes
}

// Waiting lists the changes to the tools of the server at resource that have not been accepted.
func Waiting(ctx context.Context, st *store.Store, resource string) ([]Change, error) {
	stored, err := st.CatalogAfter(ctx, serverKey(resource), 0)
	if err != nil {
		return nil, err
	}
	r, err := parseRecord(stored.Doc)
	if err != nil {
		return nil, err
	}
	return r.changes(), nil
}

// Difference is a Change with its definitions, as the backend wrote them.
type Difference struct {
	Change
	Accepted string // empty for a tool that has none
	Waiting  string
}

// Differences reads the definitions of changes that Waiting has returned. It leaves out those that have gone since.
func Differences(ctx context.Context, st *store.Store, resource string, changes []Change) ([]Difference, error) {
	digests := map[string]bool{}
	for _, c := range changes {
		digests[c.ID] = true
		digests[c.baseline] = true
	}
	texts, err := st.ToolDefinitions(ctx, serverKey(resource), slices.Collect(maps.Keys(digests)))
	if err != nil {
		return nil, err
	}
	return differencesOf(changes, texts), nil
}

// differencesOf leaves out the changes whose definitions are not among texts, which go by their digests.
func differencesOf(changes []Change, texts map[string]string) (differences []Difference) {
	for _, c := range changes {
		if texts[c.ID] != "" {
			differences = append(differences, Difference{Change: c, Accepted: texts[c.baseline], Waiting: texts[c.ID]})
		}
	}
	return differences
}

// Choice picks the changes to accept.
type Choice func(waiting []Change) ([]Change, error)

// Accept accepts those of the waiting changes that choose returns, and returns them. Nothing changes in between.
func Accept(ctx context.Context, st *store.Store, resource string, choose Choice) (accepted []Change, err error) {
	err = st.ReviewCatalog(ctx, serverKey(resource), func(doc string) (*store.CatalogChange, error) {
		_, change, err := makeEdit(doc, nil, func(e *edit) (err error) {
			accepted, err = choose(e.changes())
			e.accept(accepted)
			return err
		})
		return change, err
	})
	return accepted, err
}

func (e *edit) accept(changes []Change) {
	for _, c := range changes {
		e.addAccepted(c.Tool, c.variant)
		released := store.WithheldTool{Tool: keyOf(c.Tool), Digest: c.ID}
		if e.Tools[c.Tool].lists(c.ID) { // the tool has changed for everybody, so what some saw before is out of date
			released.Digest = ""
		}
		e.release = append(e.release, released)
	}
	for _, c := range changes {
		e.Tools[c.Tool].settle()
	}
	e.forgetReports(changes)
}

func (e *edit) addAccepted(name string, v variant) {
	t := e.toolNamed(name)
	if t.accepts(v.Digest) {
		return
	}
	if !t.hasAccepted() && !v.ReadOnly && len(t.Listed) == 0 {
		t.WasWritable = true
	}
	t.Accepted = append(t.Accepted, variant{Digest: v.Digest, ReadOnly: v.ReadOnly})
	e.Sightings = slices.DeleteFunc(e.Sightings, func(s sighting) bool { return s.Digest == v.Digest })

	isFromClient := func(v variant) bool { return !v.Own && !t.lists(v.Digest) }
	oldest := slices.IndexFunc(t.Accepted, isFromClient)
	if len(t.Accepted) > maxVariants && oldest >= 0 {
		t.Accepted = slices.Delete(t.Accepted, oldest, oldest+1)
	}
}
