package gateway

import (
	"maps"
	"net/http"
	"slices"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/support/httpx"
	"github.com/usher-mcp/usher/internal/support/limit"
)

// Handler returns the handler for r, or nil if r's path is neither a server's nor that of resource metadata.
func (g *Gateway) Handler(r *http.Request) http.Handler { return g.table.Load().routes[r.URL.Path] }

// Paths lists every path for which Handler has a handler.
func (g *Gateway) Paths() []string { return slices.Sorted(maps.Keys(g.table.Load().routes)) }

func (t *table) addRoutes(s *server, isDefault bool) {
	path := s.path()
	endpoint := s.limitBrowsers(s.withCORS())
	t.routes[path] = endpoint
	t.routes[path+"/"] = endpoint

	const wellKnown = oauth.ResourceMetadataPath
	metadata := s.limitBrowsers(s.CORS.Wrap(s.Public.Wrap(limit.Pages, http.HandlerFunc(s.serveMetadata))))
	// RFC 9728 puts the metadata at the root of the host. Challenges name an address below
	// the base path, which may be all that a proxy passes on. Without a base path the two are one.
	base := s.protected.BasePath
	for _, at := range []string{wellKnown + path, base + wellKnown + s.config.Path} {
		t.routes[at] = metadata
		t.routes[at+"/"] = metadata
	}
	t.routes[path+wellKnown] = metadata
	if isDefault {
		t.routes[wellKnown] = metadata
		t.routes[base+wellKnown] = metadata
	}
}

// path returns the whole path of s's URL.
func (s *server) path() string { return s.protected.BasePath + s.config.Path }

func (s *server) serveMetadata(w http.ResponseWriter, r *http.Request) {
	switch {
	case s.protected.PrivateTools, s.users != nil:
	case s.isMerge():
		s.awaitFirstOfMembers(r.Context())
	default:
		s.backend.tools.awaitFirst(r.Context())
	}
	s.protected.ServeMetadata(w, r)
}

// withCORS returns s's endpoint. A page that may not call gets no CORS headers, even where "*" would
// give it some. Its request goes straight to s, which refuses it before doing anything else.
func (s *server) withCORS() http.Handler {
	allowed := s.CORS.Wrap(s)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if s.protected.Origins.Allows(r) {
			allowed.ServeHTTP(w, r)
		} else {
			s.ServeHTTP(w, r)
		}
	})
}

// limitBrowsers limits the requests that next answers without asking for a token:
// preflights, and those from pages that may not call.
func (s *server) limitBrowsers(next http.Handler) http.Handler {
	preflight := s.Public.Wrap(limit.Preflights, next)
	stray := s.Public.Wrap(limit.Strays, next)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch {
		case httpx.IsPreflight(r):
			preflight.ServeHTTP(w, r)
		case !s.protected.Origins.Allows(r):
			stray.ServeHTTP(w, r)
		default:
			next.ServeHTTP(w, r)
		}
	})
}
