package catalog

import (
	"context"
	"errors"

	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

// snapshot is a stored record, with the definitions that a policy.Catalog needs. It does not change.
type snapshot struct {
	store.Catalog
	*record
	definitions map[string]definition // by their digests
}

func emptySnapshot() *snapshot { return &snapshot{record: new(record)} }

// Load fills the Catalog of a server behind the gateway from the store, as a running gateway would see it.
// The Catalog is empty if the server was never listed, or has user_auth; see LoadUser.
// Any other server is left as it is.
func Load(ctx context.Context, st *store.Store, server *policy.Server) error {
	if server.SelfGuarded {
		return nil
	}
	if server.NeedsLink {
		server.Catalog = new(policy.Catalog)
		return nil
	}
	s, err := emptySnapshot().latest(ctx, st, serverKey(server.Resource))
	if err != nil {
		return err
	}
	server.Catalog = new(policy.Catalog)
	s.fill(server.Catalog, server.ToolChanges)
	return nil
}

var errKeepsChanging = errors.New("the stored tools keep changing, or a definition is missing from the database")

// latest returns what is stored now, which may be s. It reads only the definitions that s lacks.
func (s *snapshot) latest(ctx context.Context, st *store.Store, server string) (*snapshot, error) {
	const attempts = 3 // a write between the two queries may drop a definition
	for range attempts {
		stored, err := st.CatalogAfter(ctx, server, s.Version)
		if err != nil || stored.Version == 0 {
			return s, err
		}
		r, err := parseRecord(stored.Doc)
		if err != nil {
			return s, err
		}
		next := &snapshot{Catalog: stored, record: r, definitions: map[string]definition{}}
		missing := next.takeDefinitions(s.definitions)
		texts, err := st.ToolDefinitions(ctx, server, missing)
		if err != nil {
			return s, err
		}
		for digest, text := range texts {
			next.definitions[digest] = definitionWith(digest, []byte(text))
		}
		if len(texts) == len(missing) {
			return next, nil
		}
	}
	return s, errKeepsChanging
}

// takeDefinitions copies the definitions that a new snapshot needs, and returns the digests of those that from lacks.
func (s *snapshot) takeDefinitions(from map[string]definition) (missing []string) {
	take := func(digest string) {
		d, ok := from[digest]
		if ok {
			s.definitions[digest] = d
		} else {
			missing = append(missing, digest)
		}
	}
	for _, name := range s.Order {
		t := s.Tools[name]
		take(t.Listed[0].Digest)
		baseline, ok := t.baseline()
		if ok && baseline.Digest != t.Listed[0].Digest {
			take(baseline.Digest)
		}
	}
	return missing
}

// fill puts the tools into c as they count under this value of tool_changes.
func (s *snapshot) fill(c *policy.Catalog, mode string) {
	var tools []policy.ListedTool
	for _, name := range s.Order {
		if listed, ok := s.counted(s.Tools[name], mode); ok {
			tools = append(tools, listed)
		}
	}
	accepted := make(map[string]bool, len(s.Tools))
	for name, t := range s.Tools {
		accepted[name] = t.hasAccepted() && !t.waits()
	}
	c.SetReviewed(tools, accepted)
}

// counted returns a listed tool as it counts, unless it counts as not listed.
func (s *snapshot) counted(t *tool, mode string) (_ policy.ListedTool, ok bool) {
	listed := s.definitions[t.Listed[0].Digest].ListedTool
	if !policy.WatchesChanges(mode) {
		return listed, true
	}
	baseline, hasBaseline := t.baseline()
	accepted := s.definitions[baseline.Digest].ListedTool
	if mode == policy.ChangesBlock && t.waits() { // no word of the new definition may reach a page or a client
		if !hasBaseline {
			return policy.ListedTool{}, false
		}
		listed = accepted
	}
	if listed.ReadOnly && t.WasWritable { // the claim does not count yet, so the consent page keeps its warning
		listed.Destructive = accepted.Destructive
	}
	listed.ReadOnly = t.claimsReadOnly() && !t.WasWritable
	return listed, true
}

// withUnstored returns s as it is with a listing that could not be stored. Nothing in that listing is trusted,
// and a tool that is not on record may be one that another replica knows to be writable.
func (s *snapshot) withUnstored(listed []definition) *snapshot {
	r, _ := parseRecord(s.Doc) // it has been read before
	r.HasListing = true
	r.HasForgotten = true
	(&edit{record: r}).noteListing(listed, false)

	next := &snapshot{Catalog: s.Catalog, record: r, definitions: map[string]definition{}}
	next.takeDefinitions(s.definitions)
	for _, d := range listed {
		next.definitions[d.digest] = d
	}
	return next
}
