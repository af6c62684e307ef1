package policy

import (
	"slices"
	"strings"
)

// Server is a registered resource. It does not change once it is in use.
type Server struct {
	Name                   string
	Resource               string
	Default                bool // serves requests that name no resource
	DefaultScopes          []string
	Rules                  []Rule              // nil gives everyone everything
	NamedScopes            map[string][]string // the operator's own scopes, each a list of tool patterns
	Catalog                *Catalog            // nil if nobody will ever list the tools
	ForwardsFrom           string              // the provider whose access tokens its backend gets, if any
	RequireDPoP            bool                // it takes no bearer token
	SelfGuarded            bool                // it sees its tokens, and knows no rules
	ClosedToSelfRegistered bool                // to clients that registered themselves
	Opaque                 bool                // its tokens are not JWTs
	Exempt                 []string            // patterns of the tools that an exchange may add without consent
	Exchanges              []Exchange

	// TrustsDigests is for a server that only checks tokens, and whose Catalog may lack tools that their
	// issuer has listed. A digest that belongs to none of its tools stands for any name that has it.
	TrustsDigests bool
}

// Exchange lets clients trade a token for another server for one with at most Scopes on this one.
type Exchange struct {
	Server  string   `yaml:"server"` // by name
	Clients []string `yaml:"clients"`
	Scopes  []string `yaml:"scopes"`
}

// IsExempt reports whether scope is that of one tool which needs no consent of its own.
func (s *Server) IsExempt(scope string) bool {
	name, ok := s.ToolOfScope(scope)
	return ok && MatchList(s.Exempt, name)
}

// KnowsScope reports whether scope means something on s.
func (s *Server) KnowsScope(scope string) bool {
	if name, ok := s.ToolOfScope(scope); ok {
		_, listed := s.Catalog.Tool(name)
		return listed || name != scope
	}
	return slices.Contains(UmbrellaScopes, scope) || s.NamedScopes[scope] != nil || strings.HasPrefix(scope, packedPrefix) && IsScopeToken(scope)
}

// AllowedScopes returns the scopes by which who could reach anything.
func (s *Server) AllowedScopes(who Who, scopes []string) []string {
	return Filter(scopes, func(scope string) bool {
		if name, ok := s.ToolOfScope(scope); ok {
			return s.Allows(who, Tools, name)
		}
		return s.AllowsAny(who, kindOf(scope))
	})
}

func kindOf(scope string) Kind {
	switch scope {
	case AllPrompts:
		return Prompts
	case AllResources:
		return ResourceURIs
	}
	return Tools
}

// ScopesForToken returns what a token of who's may say for scopes. A server that
// guards itself knows neither rules nor sets, so its tokens name the tools.
func (s *Server) ScopesForToken(who Who, scopes []string) (issued []string) {
	scopes = s.AllowedScopes(who, scopes)
	if !s.SelfGuarded {
		return scopes
	}
	for _, scope := range scopes {
		if _, one := s.ToolOfScope(scope); one || s.NamedScopes[scope] == nil && s.AllowsAll(who, kindOf(scope)) {
			issued = append(issued, scope)
			continue
		}
		for _, t := range s.ToolsIn([]string{scope}) {
			if s.Allows(who, Tools, t.Name) {
				issued = append(issued, s.ToolScope(t.Name))
			}
		}
	}
	return Union(nil, issued...)
}

// LimitScopes returns as much of scopes as ceiling allows. An empty ceiling allows all.
func (s *Server) LimitScopes(scopes, ceiling []string) []string {
	if len(ceiling) == 0 {
		return scopes
	}
	allowed := s.Coverage(ceiling)
	below := Filter(scopes, allowed.CoversScope)
	if len(below) == len(scopes) {
		return below
	}

	// A broad scope that the ceiling does not allow gives way to the narrower ones that it does.
	wanted, kept := s.Coverage(scopes), s.Coverage(below)
	below = Union(below, Filter(ceiling, func(scope string) bool { return wanted.CoversScope(scope) && !kept.CoversScope(scope) })...)

	// Where two sets only overlap, the tools that they share are named.
	kept = s.Coverage(below)
	for _, t := range s.ToolsIn(Filter(scopes, func(scope string) bool { return !allowed.CoversScope(scope) })) {
		if allowed.CoversTool(t.Name) && !kept.CoversTool(t.Name) {
			below = append(below, s.ToolScope(t.Name))
		}
	}
	return below
}

// QualifyScope writes one of s's scopes for a token with that many audiences. See Spell.
func (s *Server) QualifyScope(scope string, audiences int) string {
	if audiences == 1 {
		return scope
	}
	return s.Name + "/" + scope
}

// Servers is a set of servers.
type Servers []*Server

// Find returns the server with this exact resource, or nil.
func (ss Servers) Find(resource string) *Server {
	for _, s := range ss {
		if s.Resource == resource {
			return s
		}
	}
	return nil
}

// Named returns the server with this name, or nil.
func (ss Servers) Named(name string) *Server {
	if i := slices.IndexFunc(ss, func(s *Server) bool { return s.Name == name }); i >= 0 {
		return ss[i]
	}
	return nil
}

// Default returns the server for a request that names none: the marked one, the only one, or nil.
func (ss Servers) Default() *Server {
	for _, s := range ss {
		if s.Default || len(ss) == 1 {
			return s
		}
	}
	return nil
}

// InAccess returns the servers that access covers.
func (ss Servers) InAccess(access []Access) (covered Servers) {
	for _, a := range access {
		if s := ss.Find(a.Resource); s != nil {
			covered = append(covered, s)
		}
	}
	return covered
}

// MapScopes returns access with the scopes that f leaves on each server. Servers that are gone, or left with none, drop out.
func (ss Servers) MapScopes(access []Access, f func(s *Server, scopes []string) []string) (left []Access) {
	for _, a := range access {
		if s := ss.Find(a.Resource); s != nil {
			if scopes := f(s, a.Scopes); len(scopes) > 0 {
				left = append(left, Access{a.Resource, scopes})
			}
		}
	}
	return left
}

// CoversAccess reports whether held gives everything that wanted gives.
func (ss Servers) CoversAccess(held, wanted []Access) bool {
	for _, a := range wanted {
		s := ss.Find(a.Resource)
		if s == nil {
			return false
		}
		have := s.Coverage(ScopesOn(held, a.Resource))
		if slices.ContainsFunc(a.Scopes, func(scope string) bool { return !have.CoversScope(scope) }) {
			return false
		}
	}
	return true
}

// Resources lists the servers' resources.
func (ss Servers) Resources() []string {
	resources := make([]string, len(ss))
	for i, s := range ss {
		resources[i] = s.Resource
	}
	return resources
}

// FormatScope writes access as a token's scope. With several servers each scope is
// SERVER/scope, so that a name on one never opens the same name on another.
func (ss Servers) FormatScope(access []Access) string {
	var scopes []string
	for _, s := range ss.InAccess(access) {
		for _, scope := range ScopesOn(access, s.Resource) {
			scopes = append(scopes, s.QualifyScope(scope, len(access)))
		}
	}
	return strings.Join(scopes, " ")
}

// maxSpelled keeps a token, and the headers made from it, under 8 KiB.
const maxSpelled = 4000

// NeedsPacking reports whether access is too long to be spelled out in a header.
func (ss Servers) NeedsPacking(access []Access) bool { return len(ss.FormatScope(access)) > maxSpelled }

// FormatCompactScope is Spell for a header: a scope that would be too long is packed.
func (ss Servers) FormatCompactScope(access []Access) string {
	if scope := ss.FormatScope(access); len(scope) <= maxSpelled {
		return scope
	}
	var packed []Access
	for _, s := range ss.InAccess(access) {
		packed = append(packed, Access{s.Resource, s.Pack(ScopesOn(access, s.Resource))})
	}
	return ss.FormatScope(packed)
}

// ParseTokenScope is the inverse of Spell: the scopes on s of a token with that many audiences.
func (s *Server) ParseTokenScope(scope string, audiences int) []string {
	scopes := strings.Fields(scope)
	if audiences == 1 {
		return scopes
	}
	var own []string
	for _, spelled := range scopes {
		if bare, ok := strings.CutPrefix(spelled, s.Name+"/"); ok {
			own = append(own, bare)
		}
	}
	return own
}

// AssignScopes deals the scopes of a request out to ss. A bare scope goes to each server
// for which means is true, SERVER/scope to that one. What means nothing anywhere
// is returned as unknown.
func (ss Servers) AssignScopes(requested []string, means func(s *Server, scope string) bool) (access []Access, unknown []string) {
	access = make([]Access, len(ss))
	for i, s := range ss {
		access[i].Resource = s.Resource
	}
	for _, scope := range requested {
		name, bare, _ := strings.Cut(scope, "/")
		named := slices.IndexFunc(ss, func(s *Server) bool { return s.Name == name && means(s, bare) })
		// Among several servers the prefix decides. For one, a tool's own name with a slash in it comes first.
		if named >= 0 && (len(ss) > 1 || !means(ss[0], scope)) {
			access[named].Scopes = append(access[named].Scopes, bare)
			continue
		}
		known := false
		for i, s := range ss {
			if means(s, scope) {
				access[i].Scopes = append(access[i].Scopes, scope)
				known = true
			}
		}
		if !known {
			unknown = append(unknown, scope)
		}
	}
	for i, s := range ss {
		access[i].Scopes = s.Unpack(access[i].Scopes)
	}
	return access, unknown
}
