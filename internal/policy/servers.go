package policy

import "slices"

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
	for _, s := range ss {
		if s.Name == name {
			return s
		}
	}
	return nil
}

// Default returns the server for a request that names none: the marked one, the only one, or nil.
// Beside other servers a merge does not count, so that adding one takes the default from nobody.
func (ss Servers) Default() *Server {
	for _, s := range ss {
		if s.Default || len(ss) == 1 {
			return s
		}
	}
	others := slices.DeleteFunc(slices.Clone(ss), (*Server).IsMerge)
	if len(others) == 1 {
		return others[0]
	}
	return nil
}

// Resources lists the servers' resources.
func (ss Servers) Resources() []string {
	resources := make([]string, len(ss))
	for i, s := range ss {
		resources[i] = s.Resource
	}
	return resources
}

// InAccess returns the servers that access names, in its order. Those that are gone are left out.
func (ss Servers) InAccess(access []Access) (named Servers) {
	for _, a := range access {
		s := ss.Find(a.Resource)
		if s != nil {
			named = append(named, s)
		}
	}
	return named
}

// MapScopes returns access with the scopes that change returns for each server.
// A server that is gone, or that is left with no scope, drops out.
func (ss Servers) MapScopes(access []Access, change func(s *Server, scopes []string) []string) []Access {
	var changed []Access
	for _, a := range access {
		s := ss.Find(a.Resource)
		if s == nil {
			continue
		}
		scopes := change(s, a.Scopes)
		if len(scopes) > 0 {
			changed = append(changed, Access{Resource: a.Resource, Scopes: scopes})
		}
	}
	return changed
}

// CoversAccess reports whether held gives everything that wanted gives.
func (ss Servers) CoversAccess(held, wanted []Access) bool {
	for _, a := range wanted {
		s := ss.Find(a.Resource)
		if s == nil {
			return false
		}
		coverage := s.Coverage(ScopesOn(held, a.Resource))
		for _, scope := range a.Scopes {
			if !coverage.CoversScope(scope) {
				return false
			}
		}
	}
	return true
}
