package app

import (
	"cmp"
	"context"

	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/servers/catalog"
	"github.com/usher-mcp/usher/internal/store"
)

// loadStoredTools gives a server of the settings, or each member of a merge, the tools that Usher last listed.
func loadStoredTools(ctx context.Context, st *store.Store, last store.Deployment, server *policy.Server) error {
	// The tools are stored under the server's path, which the flag --url of serve may have changed.
	server.Resource = cmp.Or(last.Servers[server.Name], server.Resource)
	if !server.IsMerge() {
		return catalog.Load(ctx, st, server)
	}
	for _, m := range server.Members {
		if err := loadStoredTools(ctx, st, last, m.Server); err != nil {
			return err
		}
	}
	return nil
}
