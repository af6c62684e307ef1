package store

import (
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"github.com/usher-mcp/usher/internal/testenv"
)

func TestCatalogs(t *testing.T) {
	t.Parallel()
	t.Run("SQLite", func(t *testing.T) { catalogsAreEdited(&db{t, filepath.Join(t.TempDir(), "usher.db")}) })
	t.Run("Postgres", func(t *testing.T) { catalogsAreEdited(&db{t, testenv.Postgres(t).NewDatabase(t)}) })
}

func catalogsAreEdited(t *db) {
	s, other, ctx := t.open(), t.open(), t.Context()
	write := func(server string, change CatalogChange) {
		t.ok(s.UpdateCatalog(ctx, server, func(string) (*CatalogChange, error) { return &change, nil }))
	}

	// Of edits that race, none is lost, not even the first.
	var edits sync.WaitGroup
	for _, process := range []*Store{s, other, s, other} {
		edits.Go(func() {
			addOne := func(doc string) (*CatalogChange, error) { return &CatalogChange{Doc: doc + "x"}, nil }
			if err := process.UpdateCatalog(ctx, "/a", addOne); err != nil {
				t.Error(err)
			}
		})
	}
	edits.Wait()
	t.gives(Catalog{Version: 4, Doc: "xxxx"})(s.CatalogAfter(ctx, "/a", 3))
	t.gives(Catalog{})(s.CatalogAfter(ctx, "/a", 4))

	definitions := map[string]string{}
	for i := range 2*rowsPerStatement + 1 {
		definitions[fmt.Sprint("digest", i)] = fmt.Sprint("definition", i)
	}
	digests := slices.Collect(maps.Keys(definitions))
	withheld := []WithheldTool{{"al", "x", "1"}, {"al", "y", "1"}, {"bo", "x", "2"}, {"bo", "y", "2"}}
	for _, server := range []string{"/a", "/b"} {
		write(server, CatalogChange{Add: definitions, Withhold: withheld})
	}
	write("/a", CatalogChange{
		Drop:     digests[1:],
		Release:  []WithheldTool{{Tool: "x", Digest: "1"}, {Tool: "y", Account: "bo"}},
		Withhold: []WithheldTool{{"al", "y", "3"}},
	})
	t.gives(map[string]string{digests[0]: definitions[digests[0]]})(s.ToolDefinitions(ctx, "/a", digests))
	t.gives(map[string]string{"y": "3"})(s.WithheldTools(ctx, "/a", "al"))
	t.gives(map[string]string{"x": "2"})(s.WithheldTools(ctx, "/a", "bo"))
	t.gives(definitions)(s.ToolDefinitions(ctx, "/b", digests))
	t.gives(map[string]string{"x": "1", "y": "1"})(s.WithheldTools(ctx, "/b", "al"))
	t.gives(int64(7))(s.CatalogsRevision(ctx))
}
