package guard

import (
	"net/http"
	"net/url"
	"strings"

	"github.com/usher-mcp/usher/internal/httpx"
	"github.com/usher-mcp/usher/internal/oauth"
)

// spelling is the resource's URL with or without a final slash. Each has its
// own metadata, because clients compare the URL in it with theirs exactly
// (RFC 9728 §3.3).
type spelling struct {
	resource    string
	path        string
	metadataURL string
}

func spell(resource string, u *url.URL) []spelling {
	wellKnown := oauth.Origin(u) + oauth.ResourceMetadataPath
	if u.Path == "" || u.Path == "/" {
		return []spelling{{resource, u.Path, wellKnown}}
	}
	return []spelling{
		{resource, u.Path, wellKnown + u.EscapedPath()},
		{toggleSlash(resource), toggleSlash(u.Path), wellKnown + toggleSlash(u.EscapedPath())},
	}
}

func toggleSlash(s string) string {
	if bare, ok := strings.CutSuffix(s, "/"); ok {
		return bare
	}
	return s + "/"
}

// spelledAs returns the spelling with this path, or else the configured one.
func (g *Guard) spelledAs(path string) spelling {
	for _, s := range g.spellings {
		if s.path == path {
			return s
		}
	}
	return g.spellings[0]
}

// Metadata returns the handler of the resource's metadata (RFC 9728). Serve it
// at /.well-known/oauth-protected-resource followed by the resource's path,
// with and without a final slash.
func (g *Guard) Metadata() http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method != http.MethodGet && r.Method != http.MethodHead {
			w.Header().Set("Allow", "GET, HEAD")
			httpx.WriteError(w, oauth.Errorf(oauth.InvalidRequest, "use GET").WithStatus(http.StatusMethodNotAllowed))
			return
		}
		w.Header().Set("Cache-Control", "max-age=300")
		httpx.WriteJSON(w, http.StatusOK, oauth.ResourceMetadata{
			Resource:             g.spelledAs(strings.TrimPrefix(r.URL.Path, oauth.ResourceMetadataPath)).resource,
			AuthorizationServers: []string{g.config.Issuer},
			Scopes:               g.config.DefaultScopes,
			BearerMethods:        []string{"header"},
		})
	})
}
