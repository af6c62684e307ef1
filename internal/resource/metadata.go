package resource

import (
	"encoding/json"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/usher-mcp/usher/internal/oauth"
	"github.com/usher-mcp/usher/internal/oauth/accesstoken"
	"github.com/usher-mcp/usher/internal/policy"
	"github.com/usher-mcp/usher/internal/support/httpx"
)

// spelling is the resource's URL with or without a final slash. Each has its
// own metadata, because clients compare the URL in it with theirs exactly
// (RFC 9728 §3.3).
type spelling struct {
	resource    string
	path        string
	metadataURL string
	metadata    *atomic.Pointer[encodedMetadata]
}

func spell(resource string, u *url.URL) []spelling {
	wellKnown := oauth.Origin(u) + oauth.ResourceMetadataPath
	if u.Path == "" || u.Path == "/" {
		return []spelling{{resource, u.Path, wellKnown, new(atomic.Pointer[encodedMetadata])}}
	}
	return []spelling{
		{resource, u.Path, wellKnown + u.EscapedPath(), new(atomic.Pointer[encodedMetadata])},
		{toggleSlash(resource), toggleSlash(u.Path), wellKnown + toggleSlash(u.EscapedPath()),
			new(atomic.Pointer[encodedMetadata])},
	}
}

func toggleSlash(s string) string {
	if bare, ok := strings.CutSuffix(s, "/"); ok {
		return bare
	}
	return s + "/"
}

// spelledAs returns the spelling with this path, or else the configured one.
func (g *Protected) spelledAs(path string) spelling {
	for _, s := range g.spellings {
		if s.path == path {
			return s
		}
	}
	return g.spellings[0]
}

// ServeMetadata answers a request for the resource's metadata (RFC 9728).
func (g *Protected) ServeMetadata(w http.ResponseWriter, r *http.Request) {
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		w.Header().Set("Allow", "GET, HEAD")
		httpx.WriteError(w, oauth.Errorf(oauth.InvalidRequest, "use GET").WithStatus(http.StatusMethodNotAllowed))
		return
	}
	spelled, tools := g.spelledAs(strings.TrimPrefix(r.URL.Path, oauth.ResourceMetadataPath)), g.Server.Catalog.Tools()
	cached := spelled.metadata.Load()
	if cached == nil || !sameListing(cached.tools, tools) {
		cached = &encodedMetadata{tools: tools}
		cached.body, _ = json.Marshal(g.describe(spelled.resource, tools)) // strings and booleans always encode
		spelled.metadata.Store(cached)
	}
	w.Header().Set("Cache-Control", "max-age=60")
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	_, _ = w.Write(cached.body) // fails only when the caller has gone
}

// encodedMetadata is the metadata for one listing of the tools. Anybody can ask for it, so it is made once.
type encodedMetadata struct {
	tools []policy.Tool
	body  []byte
}

// sameListing compares by identity: a Catalog never changes a list that it has handed out.
func sameListing(a, b []policy.Tool) bool {
	return len(a) == len(b) && (len(a) == 0 || &a[0] == &b[0])
}

func (g *Protected) describe(resource string, tools []policy.Tool) oauth.ResourceMetadata {
	m := g.Metadata
	m.Resource = resource
	m.AuthorizationServers, m.BearerMethods = []string{g.Issuer}, []string{"header"}
	m.ProofAlgorithms, m.ProofRequired = accesstoken.AlgorithmNames(), g.Server.RequireDPoP
	scopes := slices.Clone(g.Server.DefaultScopes)
	if !g.PrivateTools {
		scopes = append(scopes, slices.Sorted(maps.Keys(g.Server.NamedScopes))...)
		for _, t := range tools {
			scopes = append(scopes, g.Server.ToolScope(t.Name))
		}
	}
	m.Scopes = policy.Union(nil, scopes...)
	return m
}

// IsMetadata reports whether path is one at which clients look for the resource's metadata.
func (g *Protected) IsMetadata(path string) bool {
	own, ok := strings.CutPrefix(path, oauth.ResourceMetadataPath)
	return ok && (own == "" || own == "/" || g.spelledAs(own).path == own)
}
