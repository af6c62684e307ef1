package catalog

import (
	"context"
	"encoding/json"
	"errors"
	"maps"

	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/store"
)

// UserTools is what is known of one user's tools on a server with user_auth, at one moment. It does not change.
type UserTools struct {
	LinkID  string          // of the user's link; empty if they have none
	Catalog *policy.Catalog // nil unless the tools have been listed with that link

	stored store.UserCatalog // without its Definitions, which view has
	view   *view             // its generation is that of the acceptances
}

// IsWithheld reports whether a tool is blocked because a list that one of the user's clients got differed.
func (t *UserTools) IsWithheld(tool string) bool {
	return t.view.mode == policy.ChangesBlock && t.view.withholds(tool)
}

// Waiting lists the user's definitions that have not been accepted.
func (t *UserTools) Waiting() []Change { return t.view.changes() }

// LoadUser reads a user's tools from the store, as a running gateway would see them.
func LoadUser(ctx context.Context, st *store.Store, server *policy.Server, userID string) (*UserTools, error) {
	acceptances, err := loadAcceptances(ctx, st, server.Name)
	if err != nil {
		return nil, err
	}
	s := settings{name: server.Name, mode: server.ToolChanges}
	return loadUser(ctx, st, userID, &view{snapshot: &snapshot{record: acceptances}, settings: s}, nil)
}

func loadAcceptances(ctx context.Context, st *store.Store, server string) (*record, error) {
	stored, err := st.CatalogAfter(ctx, acceptancesKey(server), 0)
	if err != nil {
		return nil, err
	}
	return parseRecord(stored.Doc)
}

// loadUser makes one query. It returns known, which may be nil, if nothing has changed since that was loaded.
func loadUser(
	ctx context.Context, st *store.Store, userID string, acceptances *view, known *UserTools,
) (*UserTools, error) {
	knownVersion := ""
	if known != nil {
		knownVersion = known.stored.Version
	}
	stored, err := st.UserCatalog(ctx, userID, acceptances.name, knownVersion)
	if err != nil && !errors.Is(err, store.ErrNotFound) {
		return nil, err
	}
	if known == nil || stored.Version != knownVersion {
		return readUserTools(stored, acceptances)
	}
	if stored.LinkID == known.LinkID && acceptances.generation == known.view.generation {
		return known, nil
	}
	stored.Doc = known.stored.Doc
	return newUserTools(stored, known.view.definitions, acceptances)
}

func readUserTools(stored store.UserCatalog, acceptances *view) (*UserTools, error) {
	texts, err := readUserDefinitions(stored)
	if err != nil {
		return nil, err
	}
	definitions := make(map[string]definition, len(texts))
	for digest, text := range texts {
		definitions[digest] = definitionWith(digest, []byte(text))
	}
	stored.Definitions = ""
	return newUserTools(stored, definitions, acceptances)
}

func newUserTools(stored store.UserCatalog, definitions map[string]definition, acceptances *view) (*UserTools, error) {
	r, err := readUserRecord(stored.Doc, acceptances.record)
	if err != nil {
		return nil, err
	}
	v := newView(&snapshot{record: r, definitions: definitions}, acceptances.settings, acceptances.generation)
	t := &UserTools{LinkID: stored.LinkID, stored: stored, view: v}
	if r.LinkID != "" && r.LinkID == stored.LinkID {
		t.Catalog = new(policy.Catalog)
		v.fill(t.Catalog, v.mode)
	}
	return t, nil
}

// after returns what is to be stored for a change of t's record.
func (t *UserTools) after(change *store.CatalogChange) (store.UserCatalog, error) {
	texts := make(map[string]string, len(t.view.definitions))
	for digest, d := range t.view.definitions {
		texts[digest] = string(d.Definition)
	}
	for _, digest := range change.Drop {
		delete(texts, digest)
	}
	maps.Copy(texts, change.Add)
	definitions, err := json.Marshal(texts)

	next := t.stored
	next.Doc = change.Doc
	next.Definitions = string(definitions)
	return next, err
}

// weighUserTools estimates the memory that t takes, in bytes.
func weighUserTools(_ string, t *UserTools) uint32 {
	const overhead = 512
	size := overhead + 3*len(t.stored.Doc)
	for _, d := range t.view.definitions {
		size += overhead + len(d.Definition) + len(d.Description)
	}
	return uint32(min(size, maxCachedUserBytes+1)) //nolint:gosec // min bounds it
}
