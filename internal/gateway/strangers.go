package gateway

import (
	"maps"
	"net/http"
	"slices"

	"github.com/usher-mcp/usher/internal/httpx"
	"github.com/usher-mcp/usher/internal/limit"
	"github.com/usher-mcp/usher/internal/oauth"
)

// Paths lists every path for which Handler has a handler.
func (g *Gateway) Paths() []string { return slices.Sorted(maps.Keys(g.table.Load().routes)) }

// limited counts each request against its address before next sees it.
func (s *server) limited(kind limit.Kind, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if err := s.Public.TakeByAddress(r.Context(), kind); err != nil {
			httpx.WriteError(w, oauth.AsError(err))
			return
		}
		next.ServeHTTP(w, r)
	})
}

// limitBrowsers limits the requests that next answers without asking for a token:
// preflights, and those from pages that may not call.
func (s *server) limitBrowsers(next http.Handler) http.Handler {
	preflight, stray := s.limited(limit.Preflights, next), s.limited(limit.Strays, next)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		origins := r.Header["Origin"]
		switch {
		case httpx.IsPreflight(r):
			preflight.ServeHTTP(w, r)
		case len(origins) > 1, len(origins) == 1 && !s.allowsOrigin(origins[0], r.Host):
			stray.ServeHTTP(w, r)
		default:
			next.ServeHTTP(w, r)
		}
	})
}
