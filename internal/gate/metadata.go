package gate

import (
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/usher-mcp/usher/internal/accesstoken"
	"github.com/usher-mcp/usher/internal/httpx"
	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/policy"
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
func (g *Gate) spelledAs(path string) spelling {
	for _, s := range g.spellings {
		if s.path == path {
			return s
		}
	}
	return g.spellings[0]
}

// ServeMetadata answers a request for the resource's metadata (RFC 9728).
func (g *Gate) ServeMetadata(w http.ResponseWriter, r *http.Request) {
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		w.Header().Set("Allow", "GET, HEAD")
		httpx.WriteError(w, oauth.Errorf(oauth.InvalidRequest, "use GET").WithStatus(http.StatusMethodNotAllowed))
		return
	}
	m := g.Metadata
	m.Resource = g.spelledAs(strings.TrimPrefix(r.URL.Path, oauth.ResourceMetadataPath)).resource
	m.AuthorizationServers, m.BearerMethods = []string{g.Issuer}, []string{"header"}
	m.ProofAlgorithms, m.ProofRequired = accesstoken.AlgorithmNames(), g.Server.RequireDPoP
	m.Scopes = policy.Union(nil, g.Server.DefaultScopes...)
	if !g.PrivateTools {
		m.Scopes = policy.Union(m.Scopes, slices.Sorted(maps.Keys(g.Server.Sets))...)
		var tools []string
		for _, t := range g.Server.Catalog.Tools() {
			tools = append(tools, g.Server.ToolScope(t.Name))
		}
		m.Scopes = policy.Union(m.Scopes, tools...)
	}
	w.Header().Set("Cache-Control", "max-age=60")
	httpx.WriteJSON(w, http.StatusOK, m)
}

// IsMetadata reports whether path is one at which clients look for the resource's metadata.
func (g *Gate) IsMetadata(path string) bool {
	own, ok := strings.CutPrefix(path, oauth.ResourceMetadataPath)
	return ok && (own == "" || own == "/" || g.spelledAs(own).path == own)
}
