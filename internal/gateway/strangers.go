package gateway

import (
	"maps"
	"net/http"
	"slices"

	"github.com/usher-mcp/usher/internal/support/httpx"
	"github.com/usher-mcp/usher/internal/support/limit"
)

// Paths lists every path for which Handler has a handler.
func (g *Gateway) Paths() []string { return slices.Sorted(maps.Keys(g.table.Load().routes)) }

// limitBrowsers limits the requests that next answers without asking for a token:
// preflights, and those from pages that may not call.
func (s *server) limitBrowsers(next http.Handler) http.Handler {
	preflight, stray := s.Public.Wrap(limit.Preflights, next), s.Public.Wrap(limit.Strays, next)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case httpx.IsPreflight(r):
			preflight.ServeHTTP(w, r)
		case s.hasForeignOrigin(r):
			stray.ServeHTTP(w, r)
		default:
			next.ServeHTTP(w, r)
		}
	})
}
