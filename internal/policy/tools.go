package policy

import (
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

// Catalog holds a server's tools as last seen. The zero Catalog has seen none.
type Catalog struct{ listing atomic.Pointer[listing] }

type listing struct {
	tools  []Tool
	byName map[string]Tool
	owners digestOwners
}

// Set replaces the tools. Of two with one name, the first counts.
func (c *Catalog) Set(tools []Tool) {
	l := &listing{byName: make(map[string]Tool, len(tools))}
	for _, t := range tools {
		if _, twice := l.byName[t.Name]; !twice && t.Name != "" {
			l.tools, l.byName[t.Name] = append(l.tools, t), t
		}
	}
	l.owners = c.current().owners.with(l.tools)
	c.listing.Store(l)
}

// NewCatalog returns a Catalog that holds tools.
func NewCatalog(tools []Tool) *Catalog {
	c := new(Catalog)
	c.Set(tools)
	return c
}

func (c *Catalog) current() *listing {
	if c != nil {
		if l := c.listing.Load(); l != nil {
			return l
		}
	}
	return &noListing
}

var noListing listing

// Tools returns the tools in the server's order. Do not change the result.
func (c *Catalog) Tools() []Tool { return c.current().tools }

// Tool finds a tool by name.
func (c *Catalog) Tool(name string) (Tool, bool) {
	t, ok := c.current().byName[name]
	return t, ok
}

const toolPrefix = "tool:"

var reserved = []string{"openid", "profile", "email", "address", "phone", "groups", OfflineAccess}

// IsPlainScope reports whether name can be a scope as it is.
func IsPlainScope(name string) bool {
	return IsScopeToken(name) && !slices.Contains(reserved, name) && !strings.HasPrefix(name, "mcp:") && !strings.HasPrefix(name, toolPrefix)
}

// ToolScope returns the scope of a tool. One that the server's catalog lacks gets
// the long form too, since an authorization request drops names that it does not know.
func (s *Server) ToolScope(name string) string {
	if _, listed := s.Catalog.Tool(name); (listed || s.Catalog == nil || s.SelfGuarded) && IsPlainScope(name) && s.NamedScopes[name] == nil {
		return name
	}
	return toolPrefix + strings.ReplaceAll(url.QueryEscape(name), "+", "%20")
}

// ToolOfScope returns the one tool that scope stands for, if it stands for one.
func (s *Server) ToolOfScope(scope string) (name string, ok bool) {
	if escaped, long := strings.CutPrefix(scope, toolPrefix); long {
		name, err := url.PathUnescape(escaped)
		return name, err == nil && name != "" && IsScopeToken(scope)
	}
	return scope, IsPlainScope(scope) && s.NamedScopes[scope] == nil
}
