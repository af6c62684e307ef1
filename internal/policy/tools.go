package policy

import (
	"crypto/sha256"
	"encoding/base64"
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
}

// Set replaces the tools. Of two with one name, the first counts.
func (c *Catalog) Set(tools []Tool) {
	l := &listing{byName: make(map[string]Tool, len(tools))}
	for _, t := range tools {
		if _, twice := l.byName[t.Name]; !twice && t.Name != "" {
			l.tools, l.byName[t.Name] = append(l.tools, t), t
		}
	}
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
	return &listing{}
}

// Tools returns the tools in the server's order. Do not change the result.
func (c *Catalog) Tools() []Tool { return c.current().tools }

// Tool finds a tool by name.
func (c *Catalog) Tool(name string) (Tool, bool) {
	t, ok := c.current().byName[name]
	return t, ok
}

const (
	toolPrefix   = "tool:"
	packedPrefix = "mcp:tools:packed:"
	digestLength = 8 // characters, which hold 48 bits
)

var reserved = []string{"openid", "profile", "email", "address", "phone", "groups", OfflineAccess}

// Plain reports whether name can be a scope as it is.
func Plain(name string) bool {
	return Legal(name) && !slices.Contains(reserved, name) && !strings.HasPrefix(name, "mcp:") && !strings.HasPrefix(name, toolPrefix)
}

// ToolScope returns the scope of a tool. One that the server's catalog lacks gets
// the long form too, since an authorization request drops names that it does not know.
func (s *Server) ToolScope(name string) string {
	if _, listed := s.Catalog.Tool(name); (listed || s.Catalog == nil || s.SelfGuarded) && Plain(name) && s.Sets[name] == nil {
		return name
	}
	return toolPrefix + strings.ReplaceAll(url.QueryEscape(name), "+", "%20")
}

// ToolOf returns the one tool that scope stands for, if it stands for one.
func (s *Server) ToolOf(scope string) (name string, ok bool) {
	if escaped, long := strings.CutPrefix(scope, toolPrefix); long {
		name, err := url.PathUnescape(escaped)
		return name, err == nil && name != "" && Legal(scope)
	}
	return scope, Plain(scope) && s.Sets[scope] == nil
}

// Opens reports whether the scopes held cover a call of this tool.
func (s *Server) Opens(held []string, tool string) bool {
	return slices.Contains(held, AllTools) || slices.ContainsFunc(held, func(scope string) bool {
		if scope == ReadTools {
			t, _ := s.Catalog.Tool(tool)
			return t.ReadOnly
		}
		if digests, ok := strings.CutPrefix(scope, packedPrefix); ok {
			for want := digest(tool); len(digests) >= digestLength; digests = digests[digestLength:] {
				if digests[:digestLength] == want {
					return true
				}
			}
			return false
		}
		if patterns := s.Sets[scope]; patterns != nil {
			return slices.ContainsFunc(patterns, func(pattern string) bool { return Match(pattern, tool) })
		}
		return (scope == tool || strings.HasPrefix(scope, toolPrefix)) && s.names(scope, tool)
	})
}

func (s *Server) names(scope, tool string) bool {
	name, ok := s.ToolOf(scope)
	return ok && name == tool
}

// ToolsIn lists the catalog's tools that scopes cover, and then the unlisted ones that they name.
func (s *Server) ToolsIn(scopes []string) (tools []Tool) {
	for _, t := range s.Catalog.Tools() {
		if s.Opens(scopes, t.Name) {
			tools = append(tools, t)
		}
	}
	for _, scope := range scopes {
		name, ok := s.ToolOf(scope)
		if _, listed := s.Catalog.Tool(name); ok && !listed && !slices.Contains(tools, Tool{Name: name}) {
			tools = append(tools, Tool{Name: name})
		}
	}
	return tools
}

func digest(tool string) string {
	sum := sha256.Sum256([]byte(tool))
	return base64.RawURLEncoding.EncodeToString(sum[:digestLength*6/8])
}

// Pack returns scopes with those of single tools folded into one scope of
// digests, so that hundreds of them fit a header.
func (s *Server) Pack(scopes []string) (packed []string) {
	var digests strings.Builder
	for _, scope := range scopes {
		if name, ok := s.ToolOf(scope); ok {
			digests.WriteString(digest(name))
		} else {
			packed = append(packed, scope)
		}
	}
	if digests.Len() > 0 {
		packed = append(packed, packedPrefix+digests.String())
	}
	return packed
}

// Unpack is the inverse of Pack, for the tools that the catalog has.
func (s *Server) Unpack(scopes []string) (plain []string) {
	for _, scope := range scopes {
		if !strings.HasPrefix(scope, packedPrefix) {
			plain = Union(plain, scope)
			continue
		}
		for _, t := range s.ToolsIn([]string{scope}) {
			plain = Union(plain, s.ToolScope(t.Name))
		}
	}
	return plain
}

// IsPacked reports whether scope, with or without a server's name before it, came from Pack.
func IsPacked(scope string) bool { return strings.Contains(scope, packedPrefix) }
