package policy

import (
	"cmp"
	"encoding/json"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
)

// Tool is what a server says about one of its tools.
type Tool struct {
	Name        string `yaml:"name"`
	Description string `yaml:"description"`
	ReadOnly    bool   `yaml:"read_only"`
	Destructive bool   `yaml:"destructive"`
}

// ListedTool is a Tool as a server has listed it.
type ListedTool struct {
	Tool
	// Definition is the tool's whole entry in tools/list, as the server wrote it. It is nil for a tool
	// that is known only from the settings.
	Definition json.RawMessage
}

// Catalog holds a server's tools as last seen. The zero Catalog has seen none, and so has a nil one.
type Catalog struct {
	listing atomic.Pointer[listing]

	merged        *mergedTools  // set for a merge, whose tools are its members'; it has no listing
	mergedDigests digestHistory // for the merges that Server.WithMembers makes from this Catalog
}

func (c *Catalog) isMerged() bool { return c != nil && c.merged != nil }

// listing is the tools of one moment. It does not change.
type listing struct {
	tools  []Tool
	byName map[string]ListedTool
	owners digestOwners

	accepted map[string]bool // see SetReviewed
}

// SetListed replaces the tools. Of two with one name, the first counts.
func (c *Catalog) SetListed(tools []ListedTool) {
	accepted := make(map[string]bool, len(tools))
	for _, tool := range tools {
		accepted[tool.Name] = true
	}
	c.SetReviewed(tools, accepted)
}

// SetReviewed is SetListed for a server whose changes are reviewed. accepted names the tools that ChangesBlock lets
// through. It may lack one that is listed, and may have one that only clients' lists show.
func (c *Catalog) SetReviewed(tools []ListedTool, accepted map[string]bool) {
	next := &listing{byName: make(map[string]ListedTool, len(tools)), accepted: accepted}
	for _, tool := range tools {
		if _, isRepeated := next.byName[tool.Name]; isRepeated || tool.Name == "" {
			continue
		}
		next.tools = append(next.tools, tool.Tool)
		next.byName[tool.Name] = tool
	}
	next.owners = c.current().owners.with(next.tools)
	c.listing.Store(next)
}

// Set is SetListed for tools without definitions.
func (c *Catalog) Set(tools []Tool) {
	listed := make([]ListedTool, len(tools))
	for i, tool := range tools {
		listed[i].Tool = tool
	}
	c.SetListed(listed)
}

// NewCatalog returns a Catalog that holds tools.
func NewCatalog(tools []Tool) *Catalog {
	c := new(Catalog)
	c.Set(tools)
	return c
}

func (c *Catalog) current() *listing {
	if c == nil {
		return &noListing
	}
	return cmp.Or(c.listing.Load(), &noListing)
}

var noListing listing

// IsFilled reports whether c has been given a listing, which may be empty. For a merge, any member's counts.
func (c *Catalog) IsFilled() bool {
	if c.isMerged() {
		return c.merged.isFilled()
	}
	return c.current() != &noListing
}

// Tools returns the tools in the server's order. Do not change the result.
func (c *Catalog) Tools() []Tool {
	if c.isMerged() {
		return c.merged.all()
	}
	return c.current().tools
}

func (c *Catalog) owners() digestOwners {
	if c.isMerged() {
		return c.merged.owners()
	}
	return c.current().owners
}

func (c *Catalog) find(name string) (ListedTool, bool) {
	if c.isMerged() {
		return c.merged.find(name)
	}
	listed, ok := c.current().byName[name]
	return listed, ok
}

// Tool finds a tool by name.
func (c *Catalog) Tool(name string) (Tool, bool) {
	listed, ok := c.find(name)
	return listed.Tool, ok
}

// Definition returns the ListedTool.Definition of a tool, or nil. Do not change the result.
// A merge's is the member's, and has the member's own name in it.
func (c *Catalog) Definition(name string) json.RawMessage {
	listed, _ := c.find(name)
	return listed.Definition
}

// toolPrefix begins the long form of a tool's scope, which holds the name percent-encoded.
const toolPrefix = "tool:"

// reservedScopes mean something else in OpenID Connect or OAuth.
var reservedScopes = []string{"openid", "profile", "email", "address", "phone", "groups", OfflineAccess}

// IsPlainScope reports whether a tool's name can be a scope as it is.
func IsPlainScope(name string) bool {
	hasReservedPrefix := strings.HasPrefix(name, "mcp:") || strings.HasPrefix(name, toolPrefix)
	return IsScopeToken(name) && !hasReservedPrefix && !slices.Contains(reservedScopes, name)
}

// ToolScope returns the scope of a tool: its name, or else the long form. A tool that the server's catalog
// lacks gets the long form too, since an authorization request drops plain names that it does not know.
func (s *Server) ToolScope(name string) string {
	_, listed := s.Catalog.Tool(name)
	countsAsListed := listed || s.Catalog == nil || s.SelfGuarded
	if s.isUserTool(name) {
		countsAsListed = listed && s.MayNameUserTool(name)
	}
	if countsAsListed && IsPlainScope(name) && s.NamedScopes[name] == nil {
		return name
	}
	return toolPrefix + strings.ReplaceAll(url.QueryEscape(name), "+", "%20")
}

// ToolOfScope returns the one tool that scope stands for, if it stands for one.
func (s *Server) ToolOfScope(scope string) (name string, ok bool) {
	if escaped, isLongForm := strings.CutPrefix(scope, toolPrefix); isLongForm {
		name, err := url.PathUnescape(escaped)
		return name, err == nil && name != "" && IsScopeToken(scope)
	}
	return scope, IsPlainScope(scope) && s.NamedScopes[scope] == nil
}
