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

// spelling is the resource's URL with or without a final slash. Each has its own metadata,
// because clients compare the URL in it with theirs exactly (RFC 9728 §3.3).
type spelling struct {
	resource    string
	path        string
	metadataURL string
	metadata    atomic.Pointer[encodedMetadata]
}

// encodedMetadata is the metadata for one listing of the tools. Anybody can ask for it, so it is made once.
type encodedMetadata struct {
	tools []policy.Tool
	body  []byte
}

func spellingsOf(resource string, u *url.URL, base string) []*spelling {
	wellKnown := oauth.Origin(u) + base + oauth.ResourceMetadataPath
	if u.Path == "" || u.Path == "/" {
		return []*spelling{{resource: resource, path: u.Path, metadataURL: wellKnown}}
	}
	belowBase := strings.TrimPrefix(u.EscapedPath(), base)
	configured := &spelling{resource: resource, path: u.Path, metadataURL: wellKnown + belowBase}
	other := &spelling{
		resource:    toggleSlash(resource),
		path:        toggleSlash(u.Path),
		metadataURL: wellKnown + toggleSlash(belowBase),
	}
	return []*spelling{configured, other}
}

func toggleSlash(s string) string {
	if bare, ok := strings.CutSuffix(s, "/"); ok {
		return bare
	}
	return s + "/"
}

// spellingFor returns the spelling with this path, or else the configured one.
func (p *Protected) spellingFor(path string) *spelling {
	for _, s := range p.spellings {
		if s.path == path {
			return s
		}
	}
	return p.spellings[0]
}

// IsMetadata reports whether path is one at which clients look for the resource's metadata.
func (p *Protected) IsMetadata(path string) bool {
	rest, ok := strings.CutPrefix(path, oauth.ResourceMetadataPath)
	return ok && (rest == "" || rest == "/" || p.spellingFor(rest).path == rest)
}

// ServeMetadata answers a request for the resource's metadata (RFC 9728).
func (p *Protected) ServeMetadata(w http.ResponseWriter, r *http.Request) {
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		w.Header().Set("Allow", "GET, HEAD")
		httpx.WriteError(w, oauth.Errorf(oauth.InvalidRequest, "use GET").WithStatus(http.StatusMethodNotAllowed))
		return
	}
	spelled := p.spellingFor(strings.Replace(r.URL.Path, oauth.ResourceMetadataPath, "", 1))
	tools := p.Server.Catalog.Tools()
	cached := spelled.metadata.Load()
	if cached == nil || !sameListing(cached.tools, tools) {
		body, _ := json.Marshal(p.metadata(spelled.resource, tools)) // strings and booleans always encode
		cached = &encodedMetadata{tools: tools, body: body}
		spelled.metadata.Store(cached)
	}
	w.Header().Set("Cache-Control", "max-age=60")
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	_, _ = w.Write(cached.body) // fails only when the caller has gone
}

// sameListing compares by identity: a Catalog never changes a list that it has handed out.
func sameListing(a, b []policy.Tool) bool {
	return len(a) == len(b) && (len(a) == 0 || &a[0] == &b[0])
}

// isPublic reports whether a tool is not one that its member keeps out of its own metadata.
func (p *Protected) isPublic(tool string) bool {
	m, _ := p.Server.MemberOf(policy.Tools, tool)
	return m == nil || (slices.Contains(p.PublicMembers, m.Server.Name) && !m.Server.NeedsLink)
}

// isOfHiddenMember reports whether scope is the PREFIX_* of a member with hide_tools.
func (p *Protected) isOfHiddenMember(scope string) bool {
	m := p.Server.MemberOfScope(scope)
	return m != nil && !slices.Contains(p.PublicMembers, m.Server.Name)
}

func (p *Protected) metadata(resource string, tools []policy.Tool) oauth.ResourceMetadata {
	scopes := slices.Clone(p.Server.DefaultScopes)
	if !p.PrivateTools {
		named := slices.Sorted(maps.Keys(p.Server.NamedScopes))
		scopes = append(scopes, slices.DeleteFunc(named, p.isOfHiddenMember)...)
		for _, tool := range tools {
			if p.isPublic(tool.Name) {
				scopes = append(scopes, p.Server.ToolScope(tool.Name))
			}
		}
	}
	m := p.Metadata
	m.Resource = resource
	m.AuthorizationServers = []string{p.Issuer}
	m.BearerMethods = []string{"header"}
	m.ProofAlgorithms = accesstoken.AlgorithmNames()
	m.ProofRequired = p.Server.RequireDPoP
	m.Scopes = policy.Union(nil, scopes...)
	return m
}
