package gateway

import (
	"context"
	"log/slog"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/usher-mcp/usher/internal/audit"
	"github.com/usher-mcp/usher/internal/config"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/resource/verifier"
	"github.com/usher-mcp/usher/internal/store"
)

func TestWithoutTheStoreABlockingServerRefusesTools(t *testing.T) {
	st, err := store.Open(t.Context(), filepath.Join(t.TempDir(), "usher.db"))
	if err != nil {
		t.Fatal(err)
	}
	g := New(Options{
		Issuer:   "https://usher.invalid",
		Grants:   anyToken{}, // like another issuer's tokens, these need no store
		Signer:   anyToken{},
		Audit:    func(context.Context, audit.Event) {},
		Log:      slog.New(slog.DiscardHandler),
		Catalogs: st,
	})
	defer g.Close()
	if err := g.Load(&config.Config{
		URL:     g.Issuer,
		Gateway: config.Gateway{MaxRequestSize: 1 << 20},
		Servers: map[string]config.Server{
			"block": {Path: "/block", Demo: true, ToolChanges: policy.ChangesBlock},
			"warn":  {Path: "/warn", Demo: true, ToolChanges: policy.ChangesWarn},
		},
	}); err != nil {
		t.Fatal(err)
	}
	blocking := g.table.Load().servers[g.Issuer+"/block"]
	if reply := request(blocking, "tools/call", "echo"); strings.Contains(reply.Body.String(), "Unknown tool") {
		t.Fatalf("with the store: %s", reply.Body)
	}

	if err := st.Close(); err != nil {
		t.Fatal(err)
	}
	// A write, even one that fails, ends the time for which the last reading of the revision counts.
	_ = st.UpdateCatalog(t.Context(), "/other", func(string) (*store.CatalogChange, error) { return nil, nil })
	for _, method := range []string{"tools/call", "tools/list"} {
		if reply := request(blocking, method, "echo"); reply.Code != http.StatusServiceUnavailable {
			t.Errorf("%s: %d %s", method, reply.Code, reply.Body)
		}
	}

	warning := g.table.Load().servers[g.Issuer+"/warn"]
	warning.otherIssuer = new(verifier.Verifier)
	if err := warning.syncTools(t.Context()); err != nil {
		t.Errorf("under warn, another issuer's server needs the store: %v", err)
	}
}
