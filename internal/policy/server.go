package policy

import (
	"slices"
	"strings"
)

// Server is a registered resource. It does not change once it is in use.
type Server struct {
	Name          string
	Resource      string
	Default       bool // serves requests that name no resource
	DefaultScopes []string
}

// Knows reports whether scope means something on s.
func (s *Server) Knows(scope string) bool { return slices.Contains(Umbrellas, scope) }

// Implies reports whether held gives everything that scope gives.
func (s *Server) Implies(held []string, scope string) bool {
	return slices.Contains(held, scope) || scope == ReadTools && slices.Contains(held, AllTools)
}

// Within returns as much of scopes as ceiling allows. An empty ceiling allows all.
func (s *Server) Within(scopes, ceiling []string) []string {
	if len(ceiling) == 0 {
		return scopes
	}
	below := Keep(scopes, func(scope string) bool { return s.Implies(ceiling, scope) })
	return Union(below, Keep(ceiling, func(scope string) bool { return s.Implies(scopes, scope) && !s.Implies(below, scope) })...)
}

// Spelled writes one of s's scopes for a token with that many audiences. See Spell.
func (s *Server) Spelled(scope string, audiences int) string {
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

// Default returns the server for a request that names none: the marked one, the only one, or nil.
func (ss Servers) Default() *Server {
	for _, s := range ss {
		if s.Default || len(ss) == 1 {
			return s
		}
	}
	return nil
}

// Of returns the servers that access covers.
func (ss Servers) Of(access []Access) (covered Servers) {
	for _, a := range access {
		if s := ss.Find(a.Resource); s != nil {
			covered = append(covered, s)
		}
	}
	return covered
}

// Covers reports whether held gives everything that wanted gives.
func (ss Servers) Covers(held, wanted []Access) bool {
	for _, a := range wanted {
		s, have := ss.Find(a.Resource), ScopesOn(held, a.Resource)
		if s == nil || slices.ContainsFunc(a.Scopes, func(scope string) bool { return !s.Implies(have, scope) }) {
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

// Spell writes access as a token's scope. With several servers each scope is
// SERVER/scope, so that a name on one never opens the same name on another.
func (ss Servers) Spell(access []Access) string {
	var scopes []string
	for _, s := range ss.Of(access) {
		for _, scope := range ScopesOn(access, s.Resource) {
			scopes = append(scopes, s.Spelled(scope, len(access)))
		}
	}
	return strings.Join(scopes, " ")
}

// Held is the inverse of Spell: the scopes on s of a token with that many audiences.
func (s *Server) Held(scope string, audiences int) []string {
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

// Read deals the scopes of a request out to ss. A bare scope goes to each server
// for which means is true, SERVER/scope to that one. What means nothing anywhere
// is returned as unknown.
func (ss Servers) Read(requested []string, means func(s *Server, scope string) bool) (access []Access, unknown []string) {
	access = make([]Access, len(ss))
	for i, s := range ss {
		access[i].Resource = s.Resource
	}
	for _, scope := range requested {
		name, bare, _ := strings.Cut(scope, "/")
		named := slices.IndexFunc(ss, func(s *Server) bool { return s.Name == name && means(s, bare) })
		// Among several servers the prefix decides. For one, a tool's own name with a slash in it comes first.
		if named >= 0 && (len(ss) > 1 || !means(ss[0], scope)) {
			access[named].Scopes = Union(access[named].Scopes, bare)
			continue
		}
		known := false
		for i, s := range ss {
			if means(s, scope) {
				access[i].Scopes, known = Union(access[i].Scopes, scope), true
			}
		}
		if !known {
			unknown = append(unknown, scope)
		}
	}
	return access, unknown
}
